#pragma once

// Values as they lie in memory. Unlike text or binary output, an image is exact, needs no support
// from its type, and runs no user's code. All functions throw rather than ereport.

#include <string>
#include <string_view>

#include "delta/pg/error.h"
#include "delta/pool/digest.h"

namespace delta::pool {

/// Where an image of a type means the same.
enum class Reach {
  everywhere,
  this_database,  ///< It holds OIDs that were assigned here.
  nowhere,        ///< It holds pointers, or numbers that one session has assigned.
};

/// Adds the layout of `type` to `facts`, down to the fields of its fields.
Reach describe_type(Oid type, Facts& facts);

class Imager {
 public:
  explicit Imager(Oid type);

  void write(NullableDatum value, std::string& image) const;
  /// Takes one value from the front of `image`, and makes it in the current memory context.
  NullableDatum read(std::string_view& image) const;

 private:
  int16 length_ = 0;
  bool by_value_ = false;
};

}  // namespace delta::pool
