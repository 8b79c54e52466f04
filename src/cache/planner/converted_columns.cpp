#include "delta/cache/planner/converted_columns.h"

#include <algorithm>

#include "delta/cache/store/heap.h"
#include "delta/pg/translator.h"
#include "delta/source/remote/options.h"
#include "delta/source/remote/sql_text.h"
#include "delta/source/source.h"

extern "C" {
#include "access/relation.h"
#include "access/sysattr.h"
#include "catalog/pg_opfamily.h"
#include "miscadmin.h"
#include "parser/parsetree.h"
#include "utils/guc.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
}

namespace delta::planner {
namespace {

/// Any repository has the built-in types.
Bitmapset* columns_of_added_types(Oid table) {
  Bitmapset* columns = nullptr;
  Relation relation = relation_open(table, NoLock);
  for (int i = 0; i < relation->rd_att->natts; ++i) {
    const Form_pg_attribute column = TupleDescAttr(relation->rd_att, i);
    if (!column->attisdropped && !pg::is_built_in(column->atttypid) &&
        !pg::is_built_in(getBaseType(column->atttypid))) {
      columns = bms_add_member(columns, column->attnum);
    }
  }
  relation_close(relation, NoLock);
  return columns;
}

/// The operands of `node` that mean the same whichever type of integer they have.
List* operands_of_any_width(Node* node) {
  if (IsA(node, OpExpr) && op_in_opfamily(castNode(OpExpr, node)->opno, INTEGER_BTREE_FAM_OID)) {
    return castNode(OpExpr, node)->args;
  }
  if (IsA(node, ScalarArrayOpExpr) &&
      op_in_opfamily(castNode(ScalarArrayOpExpr, node)->opno, INTEGER_BTREE_FAM_OID)) {
    return castNode(ScalarArrayOpExpr, node)->args;
  }
  return NIL;
}

/// Returns the attribute numbers of the columns that the appended ones stand for.
List* compare_uncast(Query* query, RangeTblEntry* entry, const Bitmapset* widened) {
  List* uncast = NIL;
  const int own_columns = list_length(entry->eref->colnames);
  const auto redirect = [&](Var* column) {
    int place = 0;
    while (place < list_length(uncast) && list_nth_int(uncast, place) != column->varattno) ++place;
    if (place == list_length(uncast)) {
      uncast = lappend_int(uncast, column->varattno);
      entry->eref->colnames =
          lappend(entry->eref->colnames, makeString(psprintf("uncast %d", column->varattno)));
    }
    column->varnosyn = column->varno;
    column->varattno = column->varattnosyn = static_cast<AttrNumber>(own_columns + place + 1);
  };
  for_each_query(query, [&](const Query* level, int) {
    if (!list_member_ptr(level->rtable, entry)) return;
    any_node(level->jointree, [&](Node* node, int depth) {
      for (Node* operand : each<Node>(operands_of_any_width(node))) {
        if (!IsA(operand, Var)) continue;
        auto* column = castNode(Var, operand);
        if (static_cast<int>(column->varlevelsup) == depth && column->varattno > 0 &&
            rt_fetch(column->varno, level->rtable) == entry &&
            bms_is_member(column->varattno, widened)) {
          redirect(column);
        }
      }
      return false;
    });
  });
  return uncast;
}

void carry_settings(const remote::Conversion& conversion,
                    std::vector<wire::Query::Setting>& settings) {
  if (!conversion.reads_times()) return;
  for (const char* name : {"TimeZone", "DateStyle"}) {
    if (std::ranges::count(settings, name, &wire::Query::Setting::name) > 0) continue;
    settings.push_back({name, pg::call([&] { return GetConfigOption(name, false, false); })});
  }
}

}  // namespace

Bitmapset* columns_read_at_cache(Oid table, const Destination& destination) {
  Bitmapset* suspects = columns_of_added_types(table);
  if (suspects == nullptr) return nullptr;
  return pg::entry([&]() -> Bitmapset* {
    const auto source = source::open(destination.server, destination.user);
    if (source->link() == nullptr) return nullptr;
    // After a restart, opening the heap may tell without the repository.
    if (!remote::knows_column_types(table)) {
      store::find_heap(
          table,
          store::mapping_for(table, OidIsValid(destination.user) ? destination.user : GetUserId()));
    }
    Bitmapset* found = nullptr;
    try {
      for (const auto& converted : remote::conversions_of(*source->link(), table)) {
        if (converted.second.way != remote::Conversion::Way::at_cache) continue;
        found = pg::call([&] { return bms_add_member(found, converted.first); });
      }
    } catch (const remote::Unreachable&) {
      return suspects;  // The store may yet answer.
    }
    return found;
  });
}

bool may_convert_columns(Oid table, const Destination& destination) {
  return pg::entry([&] {
    const auto source = source::open(destination.server, destination.user);
    try {
      return source->link() != nullptr && !remote::conversions_of(*source->link(), table).empty();
    } catch (const remote::Unreachable&) {
      return true;
    }
  });
}

bool reads_column_at_cache(Node* expression, const List* entries, const Destination& destination) {
  return any_node(expression, [&](Node* node, int depth) {
    if (!IsA(node, Var)) return false;
    const auto* column = castNode(Var, node);
    if (static_cast<int>(column->varlevelsup) != depth || column->varattno <= 0) return false;
    const RangeTblEntry* entry = rt_fetch(column->varno, entries);
    return entry->rtekind == RTE_RELATION && list_member_oid(destination.tables, entry->relid) &&
           bms_is_member(column->varattno, columns_read_at_cache(entry->relid, destination));
  });
}

remote::Conversions selected_conversions(remote::Link& link, Oid table, const Bitmapset* selected,
                                         std::vector<wire::Query::Setting>& settings) {
  remote::Conversions conversions = remote::expected_conversions(link, table);
  std::erase_if(conversions, [&](const auto& column) {
    return !pg::call(
        [&] { return bms_is_member(column.first - FirstLowInvalidHeapAttributeNumber, selected); });
  });
  for (const auto& column : conversions) carry_settings(column.second, settings);
  return conversions;
}

std::string uncast_outputs(Query* query, RangeTblEntry* entry,
                           const remote::Conversions& conversions) {
  Bitmapset* widened = nullptr;
  for (const auto& column : conversions) {
    if (column.second.way != remote::Conversion::Way::widened) continue;
    widened = pg::call([&] { return bms_add_member(widened, column.first); });
  }
  const List* uncast = pg::call([&] { return compare_uncast(query, entry, widened); });
  const std::vector<std::string> names = remote::table_options(entry->relid).column_names;
  std::string outputs;
  for (int i = 0; i < list_length(uncast); ++i) {
    const int attribute = list_nth_int(uncast, i);
    outputs += remote::identifier(names[attribute - 1]) + " AS \"uncast " +
               std::to_string(attribute) + "\", ";
  }
  return outputs;
}

}  // namespace delta::planner
