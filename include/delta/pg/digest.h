#pragma once

// Results are named by digests of all that they depend on. Two different lists of facts never have
// the same digest, whoever chooses them.

#include <array>
#include <cstdint>
#include <string>
#include <string_view>
#include <type_traits>

namespace delta::pg {

using Digest = std::array<std::uint64_t, 4>;

/// Collects the facts that together identify something.
class DigestBuilder {
 public:
  template <typename T>
  requires std::has_unique_object_representations_v<T> &&
      (!std::is_pointer_v<T>)DigestBuilder& add(const T& value) {
    bytes_.append(reinterpret_cast<const char*>(&value), sizeof value);
    return *this;
  }
  DigestBuilder& add_bytes(std::string_view bytes) {
    add(bytes.size());
    bytes_ += bytes;
    return *this;
  }
  /// Null counts as empty.
  DigestBuilder& add_text(const char* text) { return add_bytes(text == nullptr ? "" : text); }

  /// SHA-256, since a user who could make two calls collide could plant a result. It throws.
  Digest digest() const;

 private:
  std::string bytes_;
};

}  // namespace delta::pg
