#include "delta/source/remote/linked_source.h"

#include <algorithm>

#include "delta/pg/clock.h"
#include "delta/pg/exactness.h"
#include "delta/pg/type_name.h"
#include "delta/source/remote/differences.h"
#include "delta/source/remote/exact_outputs.h"
#include "delta/source/remote/login.h"
#include "delta/source/remote/options.h"
#include "delta/source/remote/ordinal_sql.h"
#include "delta/source/remote/plain.h"
#include "delta/source/remote/sql_text.h"
#include "delta/source/remote/streams.h"

extern "C" {
#include "catalog/pg_type.h"
}

namespace delta::remote {

LinkedSource::LinkedSource(const source::Kind& kind, Oid server, Oid user, Source* sibling)
    : Source(kind, server, user),
      line_(sibling == nullptr ? std::make_shared<Line>(server, user)
                               : dynamic_cast<LinkedSource&>(*sibling).line_) {}

wire::Description LinkedSource::describe_exactly(Oid foreign_table, bool was_refused) {
  // What is known of these must be no older than the heap.
  Comparison collations(line_->link, foreign_table, Subject::collations);
  Comparison types(line_->link, foreign_table, Subject::types);
  // They would be wasted on a table that is likely to be refused.
  if (!table_options(foreign_table).partition_by.empty() && !was_refused) {
    collations.enclose();
    types.enclose();
  }
  wire::Description description = ask_for_description(foreign_table);
  withhold_inexact_columns(foreign_table, description);
  if (description.refusal.empty()) {
    collations.finish();
    types.finish();
  }
  return description;
}

/// If the primary key has such a column, the description becomes a refusal.
void LinkedSource::withhold_inexact_columns(Oid foreign_table, wire::Description& description) {
  bool needs_care = false;
  for (int number = 0; number < std::ssize(description.columns); ++number) {
    wire::Description::Column& column = description.columns[number];
    const Oid type = pg::base_type_named(column.type).type;
    const pg::Exactness exactness = pg::call([&] { return pg::exactness_of(type); });
    if (!column.readable || exactness == pg::Exactness::exact) continue;
    needs_care = true;
    column.readable = crosses_exactly(foreign_table, column, type);
    if (column.readable || std::ranges::count(description.primary_key, number) == 0) continue;
    description = {"the values of key column \"" + column.name + "\" do not cross exactly"};
    return;
  }
  // Caches lend each other rows under this name, and one with Delta 1.0 has these rounded.
  if (needs_care && !description.identity.empty()) description.identity.back() ^= 1;
}

space::Interval LinkedSource::extent(const source::Table& table, int column) {
  const pg::Result ends =
      line_->link.ask({"SELECT coalesce(min(v),0),coalesce(max(v),0)FROM(SELECT " +
                       ordinal_sql(table.description.columns[column]) + " v FROM " +
                       name_at_repository(table.foreign_table) + " t)s WHERE abs(v)<1e300"});
  return {std::stod(ends.text(0, 0)), std::stod(ends.text(0, 1))};
}

std::unique_ptr<RowStream> LinkedSource::ship(const wire::Query& query,
                                              std::span<const pg::ColumnType> columns, bool lazy) {
  begin_request();
  return ship_exactly(line_->link, query, columns, lazy);
}

double LinkedSource::count(wire::Query query, double most) {
  query.sql = "SELECT count(*) FROM (SELECT FROM (" + query.sql + ") q LIMIT " +
              std::to_string(static_cast<std::int64_t>(std::min(most, 1e15))) + ") q";
  const pg::ColumnType column{INT8OID};
  begin_request();
  const std::unique_ptr<RowStream> stream = line_->link.ship(query, {&column, 1}, false);
  double rows = 0;
  Datum value = 0;
  bool is_null = false;
  while (stream->next(&value, &is_null)) rows = static_cast<double>(DatumGetInt64(value));
  return rows;
}

source::Trial LinkedSource::try_query(wire::Query query, coverage::Moment limit) {
  // Unlike count(*), this needs every column.
  query.sql = "SELECT count(q.*) FROM (" + query.sql + ") q";
  const pg::ColumnType column{INT8OID};
  const std::optional<std::int64_t> took =
      line_->link.time_request(plain_request(query, {&column, 1}), limit);
  return {took.has_value(), took.value_or(limit)};
}

void LinkedSource::pin(Source* leader) {
  if (leader == nullptr) {
    line_->pin = std::make_shared<Pin>();
    line_->link.pin();
    return;
  }
  auto& first = dynamic_cast<LinkedSource&>(*leader);
  // Exporting the leader's snapshot takes it.
  first.begin_request();
  line_->pin = first.line_->pin;
  line_->link.pin(first.link());
}

std::optional<coverage::Serial> LinkedSource::fixed_serial() {
  if (!pinned() || !line_->pin->at) return std::nullopt;
  // Without Delta, only a check tells. Until then, no held rows are valid at the snapshot.
  if (!line_->pin->serial && !line_->link.has_extension()) return coverage::Serial{};
  if (!line_->pin->serial) {
    const std::string reply = line_->link.sync({});
    answered_at(wire::decode_sync_reply(reply).serial);
  }
  return line_->pin->serial;
}

void LinkedSource::will_read(std::function<std::vector<Oid>()> tables) {
  line_->link.will_read(std::move(tables));
}

source::Written LinkedSource::write(std::span<const wire::Query> statements,
                                    std::span<const pg::ColumnType> returned) {
  Request request{.settings = standard_settings()};
  for (const wire::Query& query : statements) {
    request.statements.push_back(plain_statement(returning_exactly(line_->link, query, returned)));
    for (const auto& [name, value] : query.settings) request.settings[name] = value;
  }
  std::vector<pg::Result> results = line_->link.write(request);
  source::Written written;
  for (const pg::Result& result : results) written.counts.push_back(result.affected_rows());
  if (returned.empty()) return written;
  written.rows =
      returned_rows(std::move(results), returned, pg::Format::text, line_->link.profile().version);
  return written;
}

std::unique_ptr<RowStream> LinkedSource::lock(const wire::Query& query,
                                              std::span<const pg::ColumnType> columns, bool lazy) {
  return lock_exactly(line_->link, query, columns, lazy);
}

void LinkedSource::check_may_connect() const { check_login(server(), user()); }

coverage::Moment LinkedSource::begin_request() {
  if (!pinned()) return pg::monotonic_now();
  if (!line_->pin->at) line_->pin->at = pg::monotonic_now();
  return *line_->pin->at;
}

void LinkedSource::answered_at(coverage::Serial serial) {
  line_->last_serial = serial;
  if (pinned()) line_->pin->serial = serial;
}

}  // namespace delta::remote
