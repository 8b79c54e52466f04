// key() suits a value that some rows share and that queries name: a tenant, or the parent from
// which a join comes. A unique column needs no curve, since a lookup finds its row under any.

#include <algorithm>
#include <cmath>

#include "delta/core/choice/rules.h"

namespace delta::choice {
namespace {

/// With fewer values than these, a column sorts rows into classes, or may do so.
constexpr double values_of_a_class = 8;
constexpr double values_of_a_large_class = 50;

bool can_be_key(const Column& column) {
  return column.type != Column::Type::other && !is_time(column);
}

bool names_tenant(const Column& column) {
  std::vector<std::string> words = words_of(column.name);
  if (words.size() > 1 && is_among(words.back(), {"id", "uuid", "key", "code", "name", "slug"})) {
    words.pop_back();
  }
  return !words.empty() && is_among(words.back(), {"tenant", "tenantid", "org", "orgid",
                                                   "organization", "organisation", "workspace"});
}

bool names_identifier(const Column& column) {
  return column.type == Column::Type::uuid ||
         has_word(column.name, {"id", "uuid", "key", "fk", "ref", "oid"}) ||
         (column.type != Column::Type::real && lowered(column.name).ends_with("id"));
}

bool names_class(std::string_view name) {
  return has_word(name, {"status", "state", "type", "kind", "category", "class", "level", "flag",
                         "flags", "band", "filter", "currency", "language", "priority", "unit"});
}

/// Such as who last changed a row, which is recorded far more often than it is searched for.
bool names_bookkeeping(std::string_view name) { return has_word(name, {"by"}); }

/// How much less a column is worth for having few values, or many NULLs. Nothing if it is useless.
std::optional<double> discount(const Column& column, std::optional<double> values,
                               const Access& access) {
  if (values && *values < (access.primary_key ? 3 : values_of_a_class)) return std::nullopt;
  const bool is_class = names_class(column.name) ||
                        (values && *values < values_of_a_large_class && !access.composite_index);
  return (is_class ? 28 : 0) + (names_bookkeeping(column.name) ? 20 : 0) + 40 * column.null_share;
}

double weight_of_index(const Access& access) {
  return (access.index ? 15 : 0) + (access.composite_index ? 5 : 0) + (access.primary_key ? 8 : 0);
}

void propose_column(const Table& table, const Column& column, Proposals& out) {
  const Access access = access_by(table, column);
  if (!can_be_key(column) || access.unique || (table.is_at_archive && !access.index)) return;
  const std::string name = spelled(column.name);
  const auto propose = [&](double weight, const std::string& reason) {
    out.push_back({weight, {"key(" + name + ')', name + reason}});
  };
  if (names_tenant(column) && column.distinct_values.value_or(2) > 1) {
    propose((access.index || access.partitions ? 97 : 72) - 40 * column.null_share,
            " looks like a tenant");
  }
  const std::optional<double> less = discount(column, column.distinct_values, access);
  if (!less) return;
  const bool is_identifier = names_identifier(column);
  // A number that is indexed by itself may be searched by ranges, and range() serves both.
  const bool may_be_measure = column.type == Column::Type::real ||
                              (column.type == Column::Type::integer && !access.composite_index);
  if (access.index && (is_identifier || !may_be_measure)) {
    propose((is_identifier ? 52 : 44) + weight_of_index(access) - *less,
            access.primary_key ? " leads the primary key" : " leads an index");
  } else if (is_identifier && column.distinct_values.value_or(table.rows) < table.rows / 2) {
    propose(36 - *less, " looks like a reference to another table");
  }
  if (access.partitions && (is_identifier || !is_number(column))) {
    propose(76 - *less, " is the table's partition key");
  }
}

void propose_parent(const Table& table, const ForeignKey& key, Proposals& out) {
  if (key.columns.empty() || key.columns.size() > 4) return;
  std::string names;
  Access access;
  for (const std::string& name : key.columns) {
    const Column* column = column_named(table, name);
    if (column == nullptr || !can_be_key(*column)) return;
    names += (names.empty() ? "" : ", ") + spelled(name);
    if (!access.index) access = access_by(table, *column);
  }
  if (access.unique || (table.is_at_archive && !access.index)) return;
  const Column& last = *column_named(table, key.columns.back());
  const bool is_counted = key.columns.size() == 1 && last.distinct_values;
  const auto less = discount(last, is_counted ? last.distinct_values : key.parent_rows, access);
  if (!less) return;
  // A row belongs to the parent that it is named after or deleted with, or else to the largest.
  const std::string stem = lowered(key.parent.substr(0, key.parent.find_last_not_of("sS") + 1));
  const double belonging = (lowered(table.name).starts_with(stem) ? 3 : 0) +
                           (key.cascades ? 3 : 0) +
                           std::log10(key.parent_rows.value_or(0) + 1) / 10;
  out.push_back({58 + weight_of_index(access) + belonging - *less,
                 {"key(" + names + ')', "joins from " + spelled(key.parent) +
                                            " reach its rows by the foreign key on " + names}});
}

}  // namespace

void propose_shared_values(const Table& table, Proposals& out) {
  for (const ForeignKey& key : table.foreign_keys) propose_parent(table, key, out);
  for (const Column& column : table.columns) propose_column(table, column, out);
}

}  // namespace delta::choice
