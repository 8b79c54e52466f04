#include "delta/source/remote/fallback_tracking.h"

#include "delta/pg/error.h"
#include "delta/source/remote/option_values.h"

extern "C" {
#include "foreign/foreign.h"
}

namespace delta::remote {

std::optional<Tracking> fallback_tracking(const TableOptions& table) {
  if (table.tracking != Tracking::automatic) return std::nullopt;
  List* options = pg::call([&] { return GetForeignServer(table.server)->options; });
  for (const Option& option : read_options(options)) {
    if (option.name != "tracking") continue;
    const Tracking tracking = as_tracking(option);
    if (tracking == Tracking::checksum || tracking == Tracking::immutable) return tracking;
  }
  return std::nullopt;
}

// A refusal has no code on the wire, and every release uses these words.
bool says_unpublished(const wire::Description& description) {
  return description.refusal == "the table is not published" ||
         description.refusal == "the repository does not have the delta extension";
}

Tracking tracking_in_effect(const TableOptions& table, const wire::Description& description) {
  const bool has_log = !description.identity.empty();
  return has_log ? table.tracking : fallback_tracking(table).value_or(table.tracking);
}

}  // namespace delta::remote
