#pragma once

// What a request is meant to bring, in a form by which another can tell whether to wait for it.
// This is only a guess at who gains. Whoever has waited looks again at what it needs, so a wrong
// guess costs time or bytes, and never shows in an answer.

#include <bitset>
#include <boost/container/static_vector.hpp>
#include <cstdint>
#include <initializer_list>

#include "delta/core/coverage/region.h"

namespace delta::coverage {

struct Want {
  enum class Kind : std::uint8_t { server_facts, description, tick, changes, rows, lookup, answer };

  /// Of something that has no parts. The `names` must tell apart databases and user mappings.
  static Want whole(Kind kind, std::initializer_list<std::uint64_t> names);
  static Want part(Kind kind, std::initializer_list<std::uint64_t> names, Region region);

  bool operator==(const Want&) const = default;

  /// A hash of the kind and the names.
  std::uint64_t subject = 0;
  Region region;
  /// Unless it is zero, only some rows of the region are wanted, and this is a hash of which.
  std::uint64_t selection = 0;
};

std::uint64_t hash_of(std::initializer_list<std::uint64_t> numbers);

/// A Want in a bounded space, without pointers.
class WantSketch {
 public:
  explicit WantSketch(const Want& want);

  /// Whether a request for this would bring at least half of the keys of `other`.
  bool serves(const WantSketch& other) const;

 private:
  static constexpr std::size_t max_ranges = 96;
  static constexpr std::size_t max_cuts = 4;

  std::uint64_t subject_;
  std::uint64_t selection_;
  /// Of the keys and cuts. If those do not fit below, they serve only their equals.
  std::uint64_t fingerprint_ = 0;
  boost::container::static_vector<space::Range, max_ranges> keys_;
  boost::container::static_vector<Cut, max_cuts> cuts_;
  /// By their numbers modulo its size.
  std::bitset<256> columns_;
};

}  // namespace delta::coverage
