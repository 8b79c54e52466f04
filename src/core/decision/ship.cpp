#include "delta/core/decision/ship.h"

namespace delta::decision {

Ship too_slow(Cause cause, Seconds store, Seconds shipping) {
  return {cause, text_of(store) + ", against " + text_of(shipping) + " to ship"};
}

std::string Ship::reason() const {
  switch (cause) {
    case Cause::disabled:
      return "delta.enabled is off";
    case Cause::hot_standby:
      return "the cache is a hot standby";
    case Cause::parallel_mode:
      return "the statement runs in parallel mode";
    case Cause::transaction_snapshot:
      return "the transaction keeps one snapshot";
    case Cause::own_writes:
      return "the transaction has written or locked rows on this server";
    case Cause::no_footprint:
      return "the query has no footprint";
    case Cause::depends_on_other_rows:
      return "the footprint depends on other rows of the query";
    case Cause::unreadable_column:
      return "the query reads a column that is unreadable, or not as it was imported";
    case Cause::too_many_objects:
      return "the footprint has too many objects; the table needs a smaller depth";
    case Cause::names_no_values:
      return "the archive can only be asked for values of the table's key, in its own types";
    case Cause::values_share_a_key:
      return "two of the values have one hash, and only one of them can be held";
    case Cause::over_budget:
      return "the query is too complex to analyse within its budget";
    case Cause::may_not_be_read:
      return "the rows may not all be read, and shipping has not paid for them";
    case Cause::overestimated:
      return "the result is far smaller than was estimated";
    case Cause::tick_too_dear:
      return "checking the held rows costs more than shipping";
    case Cause::store_too_slow:
      return "the store has been too slow for this form of query: " + detail;
    case Cause::abandoned:
      return "the local run was abandoned: " + detail;
    case Cause::tick_too_slow:
      return "checking the held rows would take too long: " + detail;
    case Cause::fetch_too_slow:
      return "fetching the rows would take too long: " + detail;
    case Cause::fetch_deferred:
      return "a loader fetches the rows, since that would take too long: " + detail;
    case Cause::applier_silent:
      return "the cache's applier does not respond";
    case Cause::files_full:
      return "the store's files wait for a vacuum";
    case Cause::writing_put_off:
      return "rows could not be stored a moment ago";
    case Cause::rows_dropped:
      return "the cached rows have just been dropped";
    case Cause::lookup_unanswered:
      return "a row is not held, and the archive cannot be asked for it by a unique key";
    case Cause::rows_kept_changing:
      return "the rows kept changing while they were fetched";
    case Cause::no_heap:
    case Cause::beyond_extension_limits:
    case Cause::means_otherwise:
    case Cause::policy:
    case Cause::failed:
    case Cause::tick_setback:
    case Cause::fetch_setback:
      break;
  }
  return detail.empty() ? "the rows could not be fetched" : detail;
}

}  // namespace delta::decision
