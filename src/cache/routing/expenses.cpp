#include "delta/cache/routing/expenses.h"

#include "delta/cache/footprint/search.h"
#include "delta/cache/journal/expenses.h"
#include "delta/source/remote/profile.h"

extern "C" {
#include "commands/extension.h"
#include "miscadmin.h"
#include "tcop/tcopprot.h"
}

namespace delta::routing {
namespace {

/// Null unless it is at both ends.
const char* unlisted_extension_name(const planner::Part& part) {
  if (!OidIsValid(part.unlisted_extension)) return nullptr;
  const char* name = pg::call([&] { return get_extension_name(part.unlisted_extension); });
  return name != nullptr && remote::known_extension(part.server, name) ? name : nullptr;
}

/// A description's refusal is text, in every release.
bool is_for_want_of_publication(const std::string& reason) {
  return reason.starts_with("the table is not published") ||
         reason.starts_with("the repository does not have the delta extension");
}

}  // namespace

std::string unlisted_extension_clause(const planner::Part& part) {
  const char* name = unlisted_extension_name(part);
  if (name == nullptr) return "";
  return std::string("; the functions of ") + name +
         " run at the cache, since the server's option \"extensions\" does not list it";
}

void note_expenses(const StoreLookup& lookup, const journal::Decision& decision) {
  const planner::Part& part = lookup.part();
  const auto& scans = lookup.footprint().scans;
  if (scans.empty()) return;
  const std::int64_t bytes = decision.figures.traffic.sent + decision.figures.traffic.received;
  if (unlisted_extension_name(part) != nullptr) {
    journal::add_expense({scans[0].table, GetUserId(), part.unlisted_extension}, bytes, false,
                         debug_query_string);
  }
  const bool is_unpublished = is_for_want_of_publication(decision.reason);
  // No other partitioning would help a run that never came to look at the store.
  if (decision.route != policy::Route::ship || (lookup.tables().empty() && !is_unpublished)) return;
  for (const footprint::ScanFootprint& scan : scans) {
    const journal::Search search =
        pg::call([&] { return footprint::search_of(part.query, scan.entry); });
    journal::add_expense({scan.table, GetUserId(), InvalidOid, search}, bytes / std::ssize(scans),
                         is_unpublished, debug_query_string);
  }
}

}  // namespace delta::routing
