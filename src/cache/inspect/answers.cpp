// The function behind the view of remembered answers.

#include <algorithm>

#include "delta/cache/inspect/rights.h"
#include "delta/cache/store/answer_directory.h"
#include "delta/cache/store/answer_table.h"
#include "delta/pg/clock.h"
#include "delta/pg/lifetime.h"
#include "delta/pg/result_set.h"

extern "C" {
#include "catalog/pg_type.h"
#include "datatype/timestamp.h"
#include "utils/array.h"
}

namespace delta::inspect {
namespace {

pg::ResultSet::Value interval_of(coverage::Moment duration) {
  auto* interval = static_cast<Interval*>(pg::call([] { return palloc0(sizeof(Interval)); }));
  interval->time = duration;
  return pg::ResultSet::Value::of(PointerGetDatum(interval));
}

pg::ResultSet::Value tables_of(const store::AnswerSummary& answer) {
  std::vector<Datum> tables;
  for (const Oid table : answer.tables) tables.push_back(ObjectIdGetDatum(table));
  return pg::ResultSet::Value::of(pg::call([&] {
    return PointerGetDatum(construct_array(tables.data(), static_cast<int>(tables.size()),
                                           REGCLASSOID, sizeof(Oid), true, TYPALIGN_INT));
  }));
}

void add_answer(pg::ResultSet& result, policy::HeapId table, const store::AnswerSummary& answer) {
  // A query's constants are shown to those who could see it in delta.decisions.
  std::optional<std::string> query;
  if (may_see(answer.user)) {
    if (auto content = store::answer_table::read_without_rows(table, answer)) {
      query = std::move(content->query);
    }
  }
  const coverage::Moment now = pg::monotonic_now();
  const coverage::Moment at = answer.date.validity.at;
  result.add({tables_of(answer), answer.mapping, answer.user, query, answer.rows, answer.size,
              answer.hits, answer.ship_bytes, interval_of(answer.duration),
              !answer.date.versions.empty(),
              at == coverage::never || at > now ? std::nullopt : interval_of(now - at)});
}

}  // namespace
}  // namespace delta::inspect

DELTA_SQL_FUNCTION(delta_read_answers) {
  using namespace delta;
  pg::ResultSet result(fcinfo);
  pg::require_preload();
  const policy::HeapId table = store::answer_table::id();
  const bool all = inspect::may_see_everyone();
  pg::Scratch scratch;
  for (const store::AnswerSummary& answer : store::answer_directory::list(table)) {
    const auto is_own = [&](Oid read) { return inspect::holds_for_user(read, answer.mapping); };
    const pg::InContext per_row(scratch.reset());
    if (all || std::ranges::all_of(answer.tables, is_own))
      inspect::add_answer(result, table, answer);
  }
  return 0;
}
