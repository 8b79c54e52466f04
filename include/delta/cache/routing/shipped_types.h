#pragma once

// A part is written for the types that its tables are thought to have at the repository. This
// finds out when they are others, at no cost in round trips if they are not.

#include <vector>

#include "delta/cache/planner/part.h"
#include "delta/source/remote/converting_stream.h"

namespace delta::routing {

class ShippedTypes {
 public:
  /// Encloses a question on each table of which nothing is known with the source's next request.
  /// Unless the part `can_be_repeated`, it asks at once instead.
  ShippedTypes(const planner::Part& part, source::Source& source, bool can_be_repeated);

  /// Call after that request. Whether the part must be written again.
  bool are_unexpected();
  /// If `error` may be due to a column's type, this asks for them and returns true.
  bool look_again(const pg::Error& error);
  /// Those that the part reads.
  std::vector<remote::ConvertedColumn> converted_columns() const;

 private:
  struct Scan {
    Oid table;
    const Bitmapset* columns;
  };

  remote::Link* link_;
  std::vector<Scan> scans_;
  std::vector<remote::TypeQuestion> questions_;
};

}  // namespace delta::routing
