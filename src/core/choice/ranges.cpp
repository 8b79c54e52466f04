// range() suits a time or another number of which queries ask for a stretch.

#include "delta/core/choice/rules.h"

namespace delta::choice {
namespace {

/// A time that is set again would move its row from object to object.
bool names_later_event(std::string_view name) {
  return has_word(name, {"updated", "update", "modified", "changed", "last", "deleted", "expires",
                         "expiry", "end", "ended", "until", "birth", "born"});
}

void propose_time(const Table& table, const Column& column, Proposals& out) {
  const Access access = access_by(table, column);
  const auto propose = [&](double weight, const char* reason) {
    const std::string name = spelled(column.name);
    out.push_back({weight - (names_later_event(column.name) ? 18 : 0) - 40 * column.null_share,
                   {"range(" + name + ')', name + reason}});
  };
  if (access.primary_key) propose(82, " is a time that leads the primary key");
  if (access.partitions) propose(77, " is a time by which the table is partitioned");
  if (access.index) propose(65, " is a time that leads an index");
  // What other tables refer to is a thing with a date, and not an event.
  propose(table.is_referenced ? 25 : 42, " is a time, and the rows look like a series");
}

void propose_number(const Table& table, const Column& column, Proposals& out) {
  const Access access = access_by(table, column);
  if (access.unique || !(access.index || access.partitions)) return;
  if (column.distinct_values.value_or(table.rows) < 8 && table.rows > 0) return;
  const std::string name = spelled(column.name);
  // The cells of a mesh are numbered so that a patch of sky is a few ranges.
  const bool is_cell = has_word(column.name, {"htm", "htmid", "healpix", "hpx", "hpix", "ipix"});
  const double weight = is_cell ? 69 : access.partitions || access.primary_key ? 60 : 50;
  out.push_back({weight - 40 * column.null_share,
                 {"range(" + name + ')',
                  name + (access.index ? " is a number that leads an index"
                                       : " is a number by which the table is partitioned")}});
}

}  // namespace

void propose_ranges(const Table& table, Proposals& out) {
  for (const Column& column : table.columns) {
    if (column.distinct_values == 1) continue;
    if (is_time(column)) {
      propose_time(table, column, out);
    } else if (is_number(column)) {
      propose_number(table, column, out);
    }
  }
}

}  // namespace delta::choice
