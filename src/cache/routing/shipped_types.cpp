#include "delta/cache/routing/shipped_types.h"

#include <algorithm>
#include <set>
#include <utility>

#include "delta/cache/planner/tree.h"
#include "delta/pg/privileges.h"
#include "delta/source/source.h"

extern "C" {
#include "access/sysattr.h"
#include "catalog/pg_class.h"
}

namespace delta::routing {

ShippedTypes::ShippedTypes(const planner::Part& part, source::Source& source, bool can_be_repeated)
    : link_(source.link()) {
  if (link_ == nullptr) return;
  List* tables = NIL;
  List* columns = NIL;
  pg::call([&] {
    planner::for_each_query(part.query, [&](const Query* query, int) {
      for (const RangeTblEntry* entry : planner::each<RangeTblEntry>(query->rtable)) {
        if (entry->rtekind != RTE_RELATION || entry->relkind != RELKIND_FOREIGN_TABLE) continue;
        tables = lappend_oid(tables, entry->relid);
        columns = lappend(columns, pg::privileges_of(query, entry)->selectedCols);
      }
    });
  });
  std::set<Oid> seen;
  for (int i = 0; i < list_length(tables); ++i) {
    const Oid table = list_nth_oid(tables, i);
    scans_.push_back({table, static_cast<const Bitmapset*>(list_nth(columns, i))});
    if (!seen.insert(table).second || remote::knows_column_types(table)) continue;
    questions_.emplace_back(*link_, table).enclose();
  }
  if (!can_be_repeated) are_unexpected();
}

bool ShippedTypes::are_unexpected() {
  bool found = false;
  for (remote::TypeQuestion& question : std::exchange(questions_, {})) {
    found |= !question.finish().empty();
  }
  return found;
}

bool ShippedTypes::look_again(const pg::Error& error) {
  static constexpr int mismatches[] = {ERRCODE_FDW_INVALID_DATA_TYPE, ERRCODE_DATATYPE_MISMATCH,
                                       ERRCODE_UNDEFINED_FUNCTION, ERRCODE_AMBIGUOUS_FUNCTION,
                                       ERRCODE_CANNOT_COERCE};
  const int category = ERRCODE_TO_CATEGORY(error.sqlstate);
  const bool is_mismatch = std::ranges::count(mismatches, error.sqlstate) > 0;
  if (!questions_.empty()) {
    return (is_mismatch || category == ERRCODE_DATA_EXCEPTION ||
            category == ERRCODE_SYNTAX_ERROR_OR_ACCESS_RULE_VIOLATION) &&
           are_unexpected();
  }
  if (!is_mismatch) return false;
  for (const Scan& scan : scans_) questions_.emplace_back(*link_, scan.table).enclose();
  are_unexpected();
  return true;
}

std::vector<remote::ConvertedColumn> ShippedTypes::converted_columns() const {
  std::vector<remote::ConvertedColumn> converted;
  for (const Scan& scan : scans_) {
    for (const auto& entry : remote::expected_conversions(*link_, scan.table)) {
      const int attribute = entry.first;
      const auto is_listed = [&](const remote::ConvertedColumn& column) {
        return column.table == scan.table && column.attribute == attribute;
      };
      const bool is_read = pg::call([&] {
        return bms_is_member(attribute - FirstLowInvalidHeapAttributeNumber, scan.columns);
      });
      if (is_read && std::ranges::none_of(converted, is_listed)) {
        converted.push_back({scan.table, attribute, entry.second});
      }
    }
  }
  return converted;
}

}  // namespace delta::routing
