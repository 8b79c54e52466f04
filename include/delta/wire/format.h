#pragma once

#include "delta/wire/bytes.h"

namespace delta::wire {

/// Every message and block opens with this. Any change to a format, or to the phrases that queries
/// are compressed against, needs a new number.
inline constexpr unsigned format_version = 1;
inline constexpr int format_version_bits = 3;

inline void write_format_version(Writer& writer) {
  writer.bits(format_version, format_version_bits);
}

inline void read_format_version(Reader& reader) {
  require(reader.bits(format_version_bits) == format_version,
          "The format's version is not one that this build reads.");
}

}  // namespace delta::wire
