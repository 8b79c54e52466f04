#include "delta/pg/settling.h"

namespace delta::pg {
namespace {

const AtSettle* first = nullptr;

}  // namespace

AtSettle::AtSettle(void (*function)()) noexcept : function_(function), next_(first) {
  first = this;
}

void AtSettle::run_all() {
  for (const AtSettle* step = first; step != nullptr; step = step->next_) step->function_();
}

}  // namespace delta::pg
