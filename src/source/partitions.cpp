#include "delta/source/partitions.h"

#include "delta/repository/version.h"

namespace delta::source {

bool have_same_partitions(const wire::Version& one, const wire::Version& other) {
  return one == other || repository::partitions_in(one) == repository::partitions_in(other);
}

}  // namespace delta::source
