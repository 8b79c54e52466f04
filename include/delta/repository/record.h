#pragma once

// Numbers and strings in whole bytes, so that records can be joined and compared as they are. The
// log is stored in this form, which is why it does not follow the wire's.

#include <cstdint>
#include <string>
#include <string_view>
#include <utility>

#include "delta/core/wire/damaged.h"

namespace delta::repository {

class Record {
 public:
  /// Seven bits to a byte, the lowest first.
  void varint(std::uint64_t value) {
    for (; value >= 0x80; value >>= 7) bytes_ += static_cast<char>(value | 0x80);
    bytes_ += static_cast<char>(value);
  }
  void string(std::string_view text) {
    varint(text.size());
    bytes_ += text;
  }
  /// For a reader that knows how many there are.
  void bytes(std::string_view raw) { bytes_ += raw; }
  void append(const Record& other) { bytes_ += other.bytes_; }
  void clear() { bytes_.clear(); }

  std::string_view view() const { return bytes_; }
  std::string take() { return std::exchange(bytes_, {}); }

 private:
  std::string bytes_;
};

/// Throws wire::Damaged rather than pass the end.
class RecordReader {
 public:
  explicit RecordReader(std::string_view bytes) : rest_(bytes) {}

  bool at_end() const { return rest_.empty(); }
  std::uint64_t varint() {
    std::uint64_t value = 0;
    for (int shift = 0; shift < 64; shift += 7) {
      const auto byte = static_cast<std::uint8_t>(take(1).front());
      value |= std::uint64_t{byte & 0x7FU} << shift;
      if (byte < 0x80) return value;
    }
    throw wire::Damaged("A number in a record is too long.");
  }
  std::string_view string() { return take(varint()); }
  std::string_view take(std::size_t count) {
    if (count > rest_.size()) throw wire::Damaged("A record ends too soon.");
    const std::string_view head = rest_.substr(0, count);
    rest_.remove_prefix(count);
    return head;
  }
  std::string_view rest() const { return rest_; }

 private:
  std::string_view rest_;
};

}  // namespace delta::repository
