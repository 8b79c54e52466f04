#include "delta/source/remote/statistics.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <map>

#include "delta/pg/maintenance.h"
#include "delta/source/remote/converting_stream.h"
#include "delta/source/remote/link.h"
#include "delta/source/remote/options.h"
#include "delta/source/remote/plain.h"
#include "delta/source/remote/private_statistics.h"
#include "delta/source/remote/sql_text.h"

extern "C" {
#include "access/htup_details.h"
#include "access/multixact.h"
#include "access/table.h"
#include "access/xact.h"
#include "catalog/pg_type.h"
#include "commands/vacuum.h"
#include "storage/lmgr.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
}

namespace delta::remote {
namespace {

/// Enough for estimates within a few per cent, at a thirtieth of ANALYZE's usual sample.
constexpr int max_sample_rows = 1000;

/// Like the planner, takes the density at the last ANALYZE times the present size. Partitions are
/// added up. The count is NULL if some part was never analyzed.
constexpr const char* sizes_sql = R"(WITH RECURSIVE t(name, oid) AS (
 SELECT relname, c.oid FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
 WHERE nspname = $1 AND relname = ANY ($2)
 UNION SELECT name, inhrelid FROM t JOIN pg_inherits ON inhparent = oid)
SELECT name, sum(pages), CASE WHEN bool_and(relkind IN ('r','m','p') AND (pages = 0 OR relpages > 0 AND reltuples > 0))
 THEN sum(reltuples::float8 * pages / greatest(relpages, 1)) END
FROM t JOIN pg_class c USING (oid),
 LATERAL (SELECT pg_relation_size(c.oid) / current_setting('block_size')::int) p(pages) GROUP BY name)";

/// pg_stats shows only what the role may read.
constexpr const char* statistics_sql = R"(SELECT DISTINCT ON (tablename, s.attname)
 tablename::text, s.attname::text, atttypid::text, null_frac::text, avg_width::text, n_distinct::text,
 most_common_vals::text, most_common_freqs::text, histogram_bounds::text, '{' || correlation || '}'
FROM pg_stats s JOIN pg_namespace n ON nspname = schemaname
 JOIN pg_class c ON relnamespace = n.oid AND relname = tablename
 JOIN pg_attribute a ON attrelid = c.oid AND a.attname = s.attname
WHERE schemaname = $1 AND tablename = ANY ($2::name[]) ORDER BY tablename, s.attname, inherited DESC)";

enum StatisticsField {
  statistics_table_field,
  statistics_column_field,
  statistics_type_field,
  null_fraction_field,
  width_field,
  distinct_field,
  common_values_field,
  common_frequencies_field,
  histogram_field,
  correlation_field,
  field_count,
};

struct Size {
  BlockNumber pages = 0;
  std::optional<double> rows;
};

struct Target {
  Oid relation = InvalidOid;
  TableOptions options;
};

/// Foreign tables of one server and remote schema, by their remote names.
class Targets {
 public:
  explicit Targets(std::span<const Oid> relations) {
    for (const Oid relation : relations) {
      TableOptions options = table_options(relation);
      names_.push_back(options.table_name);
      by_name_[names_.back()] = {relation, std::move(options)};
    }
  }

  const Target& first() const { return by_name_.begin()->second; }
  const Target& named(const std::string& name) const { return by_name_.at(name); }
  const std::string& schema() const { return first().options.schema_name; }
  std::string names() const { return array_text(names_); }

 private:
  std::vector<std::string> names_;
  std::map<std::string, Target> by_name_;
};

double number(const char* text) { return text == nullptr ? 0 : std::strtod(text, nullptr); }

std::map<Oid, Size> remote_sizes(Link& link, const Targets& targets) {
  const pg::Result result = link.ask({sizes_sql, {{targets.schema()}, {targets.names()}}});
  std::map<Oid, Size> sizes;
  for (int row = 0; row < result.rows(); ++row) {
    Size& size = sizes[targets.named(result.text(row, 0)).relation];
    size.pages = static_cast<BlockNumber>(
        std::clamp<double>(number(result.text(row, 1).c_str()), 0, PG_INT32_MAX));
    if (result.value(row, 2)) size.rows = std::round(number(result.text(row, 2).c_str()));
  }
  return sizes;
}

using Fields = std::array<const char*, field_count>;

void store_column(const Target& target, const Fields& fields) {
  const std::vector<std::string>& names = target.options.column_names;
  const auto found = std::ranges::find(names, fields[statistics_column_field]);
  if (found == names.end()) return;
  const auto column = static_cast<AttrNumber>(found - names.begin() + 1);

  ColumnStatistics statistics{
      .null_fraction = static_cast<float4>(number(fields[null_fraction_field])),
      .width = static_cast<int32>(number(fields[width_field])),
      .distinct = static_cast<float4>(number(fields[distinct_field])),
      .correlation = fields[correlation_field]};
  // The values of an enum or the like might not be valid here, which is no reason to fail.
  const Oid type = pg::call([&] { return get_atttype(target.relation, column); });
  if (type == number(fields[statistics_type_field]) && means_the_same_everywhere(type)) {
    statistics.common_values = fields[common_values_field];
    statistics.common_frequencies = fields[common_frequencies_field];
    statistics.histogram = fields[histogram_field];
  }
  pg::call([&] { store_statistics(target.relation, column, statistics); });
}

/// Returns whether the repository had any to show.
bool copy_column_statistics(Link& link, const Targets& targets) {
  const wire::Query query{statistics_sql, {{"text", targets.schema()}, {"text", targets.names()}}};
  const std::vector<pg::ColumnType> types(field_count, {TEXTOID});
  const std::unique_ptr<RowStream> rows = link.ship(query, types, /*lazy=*/false);
  std::array<Datum, field_count> values{};
  std::array<bool, field_count> nulls{};
  bool any = false;
  while (rows->next(values.data(), nulls.data())) {
    Fields fields{};
    pg::call([&] {
      for (int i = 0; i < field_count; ++i) {
        if (!nulls[i]) fields[i] = TextDatumGetCString(values[i]);
      }
    });
    if (fields[statistics_table_field] == nullptr || fields[statistics_column_field] == nullptr)
      continue;
    store_column(targets.named(fields[statistics_table_field]), fields);
    any = true;
  }
  return any;
}

std::string remote_name(const TableOptions& options) {
  return qualified(options.schema_name, options.table_name);
}

double count_rows(Link& link, const TableOptions& options) {
  const wire::Query query{"SELECT count(*) FROM " + remote_name(options)};
  const pg::ColumnType type{INT8OID};
  const std::unique_ptr<RowStream> rows = link.ship(query, {&type, 1}, /*lazy=*/false);
  double count = 0;
  Datum value = 0;
  bool null = false;
  while (rows->next(&value, &null)) count = static_cast<double>(DatumGetInt64(value));
  return count;
}

/// Fills the start of `sample`, and returns how many rows that is.
int sample_rows(Link& link, Relation table, const TableOptions& options, double total,
                std::span<HeapTuple> sample) {
  TupleDesc descriptor = RelationGetDescr(table);
  std::vector<std::string> outputs;
  std::vector<pg::ColumnType> types;
  for (int i = 0; i < descriptor->natts; ++i) {
    const FormData_pg_attribute& attribute = *TupleDescAttr(descriptor, i);
    outputs.push_back(attribute.attisdropped ? "NULL::int4" : identifier(options.column_names[i]));
    types.push_back({attribute.attisdropped ? INT4OID : attribute.atttypid, attribute.atttypmod});
  }
  std::vector<ConvertedColumn> converted;
  for (const auto& [attribute, conversion] : conversions_of(link, RelationGetRelid(table))) {
    outputs[attribute - 1] = conversion.sql(outputs[attribute - 1]);
    converted.push_back({RelationGetRelid(table), attribute, conversion});
  }
  const std::string size = std::to_string(sample.size());
  const wire::Query query{"SELECT " + joined(outputs) + " FROM " + remote_name(options) +
                          " WHERE random() * " + std::to_string(total) + " < " + size + " LIMIT " +
                          size};

  const std::unique_ptr<RowStream> rows = ship_converting(
      link, query, types, std::move(converted),
      [&](std::span<const pg::ColumnType> sent) { return link.ship(query, sent, /*lazy=*/false); });
  std::vector<Datum> values(types.size());
  const auto nulls = std::make_unique<bool[]>(types.size());
  std::size_t count = 0;
  while (rows->next(values.data(), nulls.get()) && count < sample.size()) {
    sample[count++] =
        pg::call([&] { return heap_form_tuple(descriptor, values.data(), nulls.get()); });
  }
  return static_cast<int>(count);
}

/// A table's own ANALYZE takes a stronger lock than that of a parent. The parent gets no sample,
/// since its statistics would show the values to all who may read it.
bool is_analyzed_for_its_parent(Relation table) {
  return !CheckRelationLockedByMe(table, ShareUpdateExclusiveLock, /*orstronger=*/true);
}

/// Without a sample, ANALYZE records the count and leaves the columns' statistics as they are.
int acquire_rows(Relation table, int /*log_level*/, HeapTuple* sample, int wanted, double* total,
                 double* dead) {
  return pg::entry([&] {
    const Oid relation = RelationGetRelid(table);
    const Targets targets({&relation, 1});
    const TableOptions& options = targets.first().options;
    Link link(options.server, table->rd_rel->relowner);

    const std::optional<double> estimate = remote_sizes(link, targets)[relation].rows;
    *total = estimate ? *estimate : count_rows(link, options);
    *dead = 0;
    if (is_analyzed_for_its_parent(table) || copy_column_statistics(link, targets)) return 0;
    pg::call([&] { hide_values_at_commit(relation); });
    const auto size = static_cast<std::size_t>(std::min(wanted, max_sample_rows));
    return sample_rows(link, table, options, *total, {sample, size});
  });
}

}  // namespace

void import_statistics(std::span<const Oid> tables) {
  const Targets targets(tables);
  Link link(targets.first().options.server, InvalidOid);
  for (const auto& table : remote_sizes(link, targets)) {
    const Size& size = table.second;
    if (size.rows && size.pages > 0) {
      pg::call([&] { pg::record_size(table.first, size.pages, *size.rows); });
    }
  }
  copy_column_statistics(link, targets);
}

bool begin_analyze(Relation table, AcquireSampleRowsFunc* acquire, BlockNumber* pages) {
  *acquire = acquire_rows;
  *pages = pg::entry([&] {
    const Oid relation = RelationGetRelid(table);
    const Targets targets({&relation, 1});
    Link link(targets.first().options.server, table->rd_rel->relowner);
    return std::max<BlockNumber>(remote_sizes(link, targets)[relation].pages, 1);
  });
  return true;
}

}  // namespace delta::remote
