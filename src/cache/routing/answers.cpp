#include "delta/cache/routing/answers.h"

#include <algorithm>

#include "delta/cache/planner/origins.h"
#include "delta/cache/planner/tree.h"
#include "delta/cache/routing/answer_habits.h"
#include "delta/cache/routing/cost_accounting.h"
#include "delta/cache/routing/router.h"
#include "delta/cache/routing/shipped_rows.h"
#include "delta/cache/routing/timeline.h"
#include "delta/cache/store/answer_directory.h"
#include "delta/cache/store/answer_table.h"
#include "delta/cache/store/setbacks.h"
#include "delta/cache/store/settings.h"
#include "delta/cache/store/vacuum.h"
#include "delta/pg/changed_calls.h"
#include "delta/pg/clock.h"
#include "delta/pg/module.h"
#include "delta/source/remote/conversions.h"
#include "delta/source/remote/definitions.h"

extern "C" {
#include "common/pg_prng.h"
#include "mb/pg_wchar.h"
#include "utils/guc.h"
}

namespace delta::routing {
namespace {

using decision::AnswerStep;
using decision::Remembered;

/// A query that reads this many rows is remembered from its first run. Any other must come twice.
constexpr double rows_read_by_dear_query = 1000;
/// Held rows are quick to read, so a local run is remembered only beyond both of these.
constexpr double rows_read_by_dear_local_run = 10'000;
constexpr coverage::Moment duration_of_dear_local_run = 2000;
/// The limit for a local run, and for a query that is neither dear nor repeated.
constexpr std::size_t small_answer = 64 << 10;
/// A second saved counts as a megabyte saved.
constexpr double bytes_per_microsecond = 1;
/// Most queries never come again.
constexpr double chance_of_repetition = 0.125;
constexpr double share_of_shipping_for_ticks = 0.02;
/// Its row's header, its summary and its entry in the index.
constexpr policy::Bytes answer_overhead = 200;
constexpr std::size_t most_query_bytes_shown = 2000;

bool remember_answers = true;

const pg::Settings define_answers_setting([] {
  pg::call([] {
    DefineCustomBoolVariable("delta.remember_answers",
                             "Lets queries use and leave remembered answers.", nullptr,
                             &remember_answers, true, PGC_USERSET, 0, nullptr, nullptr, nullptr);
  });
});

/// The policies of the papers stay as they were published.
bool answers_are_on() { return remember_answers && store::settings::policy_kind().regions; }

/// Whether the table's owner and the state of its definition let answers be kept.
bool may_have_answers(Oid table) {
  return remote::table_options(table).tracking != remote::Tracking::off &&
         !pg::is_locked_exclusively(table);
}

void add_query(pg::DigestBuilder& facts, const wire::Query& query) {
  facts.add_bytes(query.sql).add(query.parameters.size()).add(query.settings.size());
  for (const wire::Query::Parameter& parameter : query.parameters) {
    facts.add_bytes(parameter.type).add(parameter.binary).add(parameter.value.has_value());
    facts.add_bytes(parameter.value.value_or(""));
  }
  for (const wire::Query::Setting& setting : query.settings) {
    facts.add_bytes(setting.name).add_bytes(setting.value);
  }
}

/// The rows are kept as this server has them in memory.
void add_types(pg::DigestBuilder& facts, const Query& query) {
  facts.add(remote::own_profile().version);
  for (const TargetEntry* output : planner::each<TargetEntry>(query.targetList)) {
    if (output->resjunk) continue;
    const Node* value = planner::as_node(output->expr);
    facts.add(pg::call([&] { return exprType(value); }));
    facts.add(pg::call([&] { return exprTypmod(value); }));
  }
}

std::int64_t new_answer_id() {
  return static_cast<std::int64_t>(pg_prng_uint64(&pg_global_prng_state) >> 1 | 1);
}

}  // namespace

Answers::Answers(const planner::Part& part, ParamListInfo parameters, source::Source& source,
                 const StoreLookup& lookup, coverage::Moment start,
                 std::function<coverage::Window()> window)
    : part_(part),
      parameters_(parameters),
      source_(source),
      lookup_(lookup),
      start_(start),
      window_(std::move(window)) {}

bool Answers::reach(std::optional<decision::Cause> shipping) { return take_steps(shipping, true); }

bool Answers::foresee(std::optional<decision::Cause> shipping) {
  try {
    return take_steps(shipping, false);
  } catch (const remote::Unreachable&) {
    return false;
  }
}

bool Answers::take_steps(std::optional<decision::Cause> shipping, bool may_check) {
  const std::vector<footprint::ScanFootprint>& scans = lookup_.footprint().scans;
  if (scans.empty() || !answers_are_on()) return false;
  if (!shipping) {
    facts_.is_expected = answer_habits::expects_answer(part_, parameters_, scans[0].table) &&
                         !obstacle_to_all(source_);
  }
  for (;;) {
    switch (decision::answer_step(facts_, shipping)) {
      case AnswerStep::pass:
        return false;
      case AnswerStep::seek:
        seek();
        break;
      case AnswerStep::check:
        if (!may_check) return true;
        check();
        break;
      case AnswerStep::recall:
        return true;
    }
  }
}

bool Answers::finds_current() {
  content_.reset();
  seek();
  return facts_.answer == Remembered::current;
}

bool Answers::remember_for_crowd(double ship_bytes) {
  is_for_crowd_ = is_repeated_ = true;
  if (recording_->is_complete) remember(ship_bytes);
  recording_.reset();
  const auto kept = store::answer_directory::find(subject_->table, subject_->key);
  return kept && kept->id == answer_->id;
}

bool Answers::identify() {
  if (std::exchange(is_identified_, true)) return subject_.has_value();
  Subject subject{.table = store::answer_table::id(), .tables = lookup_.foreign_tables()};
  if (subject.table == 0 || subject.tables.size() > store::most_tables_in_answer ||
      !std::ranges::all_of(subject.tables, may_have_answers) || !can_be_recorded(*part_.query)) {
    return false;
  }
  source_.check_may_connect();
  subject.mapping = store::mapping_for(subject.tables[0], source_.user());
  subject.definition = store::joint_definition(subject.tables, subject.mapping);
  subject.query = query_for(source_, part_.query, parameters_);

  pg::DigestBuilder facts;
  facts.add(subject.table).add(subject.mapping).add(subject.definition);
  for (const Oid table : subject.tables) facts.add(remote::definitions_of(table)->digest);
  // No version of a table tells that one end has updated an extension.
  for (const Oid extension : planner::unlike_extensions(part_.server)) facts.add(extension);
  add_query(facts, subject.query);
  add_types(facts, *part_.query);
  subject.key = facts.digest();
  subject_ = std::move(subject);
  return true;
}

AnswerTicks& Answers::ticks() {
  return ticks_ ? *ticks_ : ticks_.emplace(subject_->tables, subject_->mapping, source_);
}

void Answers::seek() {
  facts_.answer = Remembered::none;
  if (!identify()) return;
  store::answer_table::await_listing(subject_->table);
  answer_ = store::answer_directory::find(subject_->table, subject_->key);
  if (!answer_) return;
  const bool current = is_current();
  if (!current && (answer_->date.versions.empty() || !ticks().are_possible())) return;
  content_ = store::answer_table::read(subject_->table, *answer_);
  if (!content_) return;
  facts_.answer = current ? Remembered::current : Remembered::checkable;
  facts_.is_preferred = answer_->hits > 0 || answer_->is_local;
}

bool Answers::is_current() {
  const store::AnswerDate& date = answer_->date;
  if (date.is_placed) return window_().admits(date.validity);
  return !source_.pinned() &&
         timeline::admits_shipped(part_.server, start_, answer_->id, date.validity);
}

void Answers::check() {
  using Verdict = AnswerTicks::Verdict;
  facts_.answer = Remembered::none;
  Verdict verdict = Verdict::lost;
  store::try_operation(store::Operation::ticking, [&] {
    verdict = ticks().check(answer_->date, content_->footprints);
    return std::nullopt;
  });
  switch (verdict) {
    case Verdict::unchanged:
      store::answer_directory::redate(subject_->table, *answer_);
      answer_habits::note_served(subject_->key);
      if (is_current()) facts_.answer = Remembered::current;
      break;
    case Verdict::changed:
      store::answer_directory::outdate(subject_->table, *answer_);
      answer_habits::note_vain(subject_->key);
      break;
    case Verdict::lost:
      store::answer_directory::drop(subject_->table, *answer_);
      answer_habits::note_vain(subject_->key);
      break;
    case Verdict::too_early:
      break;
  }
}

std::string_view Answers::reason() const {
  return facts_.answer == Remembered::current
             ? "the answer is remembered, and young enough"
             : "the answer is remembered, if a tick finds its footprint unchanged";
}

std::unique_ptr<pg::Rows> Answers::recall() {
  const store::AnswerDate& date = answer_->date;
  if (date.is_placed) {
    timeline::saw_stored(part_.server, window_(), date.validity);
  } else {
    timeline::saw_shipped(part_.server, answer_->id, date.taken_by);
  }
  store::answer_directory::count_hit(subject_->table, *answer_, yield_of(*answer_));
  if (!facts_.is_expected) answer_habits::expect_answer(part_, parameters_, subject_->tables[0]);
  answer_habits::earn(static_cast<double>(answer_->ship_bytes));
  return replayed(*part_.query, std::move(content_->rows));
}

policy::Cost Answers::yield_of(const store::AnswerSummary& answer) const {
  const double bytes = answer.is_local ? 0 : static_cast<double>(answer.ship_bytes);
  return remote::server_options(part_.server).byte_cost *
         (bytes + bytes_per_microsecond * static_cast<double>(answer.duration));
}

/// Nothing is known of a query that the store cannot answer.
bool Answers::looks_dear() const {
  double rows = 0;
  for (const TableNeed& table : lookup_.tables()) {
    for (const ScanNeed& scan : table.scans) rows += scan.rows_under(scan.reach());
  }
  return lookup_.tables().empty() || rows >= rows_read_by_dear_query;
}

std::unique_ptr<pg::Rows> Answers::ship(decision::Cause cause, const Shipper& ship) {
  using answer_habits::Standing;
  facts_.answer = Remembered::none;
  const auto ship_unrecorded = [&] {
    std::unique_ptr<pg::Rows> rows = ship(subject_ ? &subject_->query : nullptr);
    timeline::saw_shipped(part_.server);
    return rows;
  };
  if (!subject_ || !decision::allows_answers(cause)) return ship_unrecorded();
  // The tables may have been described, or reset, since an answer was sought.
  if (ticks_ && !ticks_->are_possible()) ticks_.reset();
  const Standing standing = answer_habits::note_run(subject_->key);
  is_repeated_ = standing != Standing::unseen;
  const bool is_promising = is_for_crowd_ || standing == Standing::repeated ||
                            (!is_repeated_ && looks_dear() && answer_habits::can_afford_tick());
  if (!is_promising && timeline::needs_the_present()) return ship_unrecorded();
  if (is_promising && ticks().are_possible() && !ticks().are_needless() &&
      decision::allows_ticks(cause)) {
    ticks().enclose();
  }

  const coverage::Moment sent_at = pg::monotonic_now();
  answer_ = store::AnswerSummary{.id = new_answer_id()};
  store::AnswerDate& date = answer_->date;
  date.validity.at = source_.pinned() ? start_ : sent_at;
  std::unique_ptr<pg::Rows> rows;
  try {
    rows = ship(&subject_->query);
  } catch (const remote::Unreachable&) {
    throw;
  } catch (const pg::Error& error) {
    const remote::EnclosedSync* tick = ticks().enclosed();
    if (tick == nullptr || tick->has_run() || error.sqlstate == ERRCODE_QUERY_CANCELED) throw;
    ticks().withdraw();
    answer_habits::note_vain(subject_->key);
    rows = ship(&subject_->query);
  }
  date.taken_by = pg::monotonic_now();
  timeline::saw_shipped(part_.server, answer_->id, date.taken_by);

  if (const remote::EnclosedSync* tick = ticks().enclosed()) {
    enclosed_traffic_ = tick->traffic();
    ticks().take_versions(date);
    ticks().withdraw();
    if (!is_repeated_) answer_habits::earn(-total(enclosed_traffic_));
    if (date.versions.empty()) answer_habits::note_vain(subject_->key);
  }
  // Its key and its tick are of a query that turned out to lack its conversions.
  const auto converts = [&](Oid table) {
    return source_.link() != nullptr &&
           !remote::expected_conversions(*source_.link(), table).empty();
  };
  if (std::ranges::any_of(subject_->tables, converts) &&
      query_for(source_, part_.query, parameters_) != subject_->query) {
    return rows;
  }
  if (ticks().are_needless()) date = {.is_placed = true, .validity = {}};
  const bool is_too_old = !date.is_placed && date.versions.empty() && timeline::needs_the_present();
  if (is_too_old && !is_for_crowd_) return rows;
  is_bounded_ = decision::trusts_footprint(cause);
  recording_ = Recording{.limit = is_promising ? store::largest_answer : small_answer,
                         .duration = pg::monotonic_now() - sent_at};
  return recorded(*part_.query, std::move(rows), *recording_);
}

std::unique_ptr<pg::Rows> Answers::run_locally(
    const std::function<std::unique_ptr<pg::Rows>()>& open) {
  double rows = 0;
  for (const TableNeed& table : lookup_.tables()) {
    for (const ScanNeed& scan : table.scans) rows += scan.rows;
  }
  if (rows < rows_read_by_dear_local_run || !answers_are_on() || !can_be_recorded(*part_.query)) {
    return open();
  }
  const coverage::Moment opened_at = pg::monotonic_now();
  std::unique_ptr<pg::Rows> opened = open();
  if (!opened) return nullptr;
  answer_ = store::AnswerSummary{.id = new_answer_id(), .is_local = true};
  answer_->date = {.is_placed = true, .validity = lookup_.validity()};
  recording_ = Recording{.limit = small_answer, .duration = pg::monotonic_now() - opened_at};
  return recorded(*part_.query, std::move(opened), *recording_);
}

void Answers::finish(double ship_bytes) {
  if (subject_ && !(answer_ && answer_->is_local)) {
    answer_habits::earn(share_of_shipping_for_ticks * ship_bytes);
  }
  if (!recording_) return;
  if (!recording_->is_complete) {
    if (total(enclosed_traffic_) > 0) answer_habits::note_vain(subject_->key);
    return;
  }
  if (answer_->is_local) {
    try {
      if (recording_->duration < duration_of_dear_local_run || !identify()) return;
    } catch (const pg::Error&) {
      return;  // Writing the SQL may need the repository, which the run did not.
    }
    const answer_habits::Standing standing = answer_habits::note_run(subject_->key);
    is_repeated_ = standing != answer_habits::Standing::unseen;
    if (standing != answer_habits::Standing::resting && ticks().are_possible() &&
        !ticks().are_needless()) {
      ticks().take_versions(answer_->date, lookup_.tables());
    }
  }
  remember(ship_bytes);
}

void Answers::remember(double ship_bytes) {
  store::AnswerSummary& answer = *answer_;
  const std::string& sql = subject_->query.sql;
  const int shown = pg::call([&] {
    return pg_mbcliplen(sql.data(), static_cast<int>(sql.size()), most_query_bytes_shown);
  });
  store::AnswerContent content{.query = sql.substr(0, shown), .rows = std::move(recording_->rows)};
  if (!answer.date.versions.empty()) {
    content.footprints = ticks().footprints(part_, parameters_, is_bounded_);
    if (content.footprints.empty()) answer.date.versions.clear();
  }
  const bool can_be_young = is_for_crowd_ || !answer.date.versions.empty() ||
                            ticks().are_needless() || !timeline::needs_the_present();
  if (!can_be_young || store::files_are_full()) return;

  answer.key = subject_->key;
  answer.mapping = subject_->mapping;
  answer.user = source_.user();
  answer.tables.assign(subject_->tables.begin(), subject_->tables.end());
  answer.definition = subject_->definition;
  answer.rows = recording_->count;
  answer.size = answer_overhead + std::ssize(content.query) + std::ssize(content.footprints) +
                std::ssize(content.rows);
  answer.ship_bytes = static_cast<std::int64_t>(ship_bytes);
  answer.duration = recording_->duration;
  const policy::Cost yield = yield_of(answer) * (is_repeated_ ? 1 : chance_of_repetition);
  if (store::answer_directory::add(subject_->table, answer, content, yield)) {
    answer_habits::expect_answer(part_, parameters_, subject_->tables[0]);
  }
}

}  // namespace delta::routing
