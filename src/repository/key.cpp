#include "delta/repository/key.h"

#include <algorithm>
#include <tuple>

#include "delta/core/space/curve_text.h"
#include "delta/core/space/htm.h"
#include "delta/pg/lifetime.h"
#include "delta/repository/partitioning.h"
#include "delta/repository/relation_memo.h"

extern "C" {
#include "access/htup_details.h"
#include "catalog/index.h"
#include "catalog/pg_index.h"
#include "catalog/pg_opfamily.h"
#include "catalog/pg_type.h"
#include "tcop/tcopprot.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"
}

namespace delta::repository {
namespace {

/// The expression of a whole-table B-tree that has no other column, or null.
Node* only_expression(Oid index) {
  HeapTuple row = SearchSysCache1(INDEXRELID, ObjectIdGetDatum(index));
  if (row == nullptr) return nullptr;
  bool absent = false;
  const auto* classes = reinterpret_cast<oidvector*>(
      SysCacheGetAttr(INDEXRELID, row, Anum_pg_index_indclass, &absent));
  const Datum expressions = SysCacheGetAttr(INDEXRELID, row, Anum_pg_index_indexprs, &absent);
  Node* expression = nullptr;
  if (!absent && classes->dim1 == 1 && heap_attisnull(row, Anum_pg_index_indpred, nullptr) &&
      get_opclass_family(classes->values[0]) == INTEGER_BTREE_FAM_OID) {
    auto* list = static_cast<List*>(stringToNode(TextDatumGetCString(expressions)));
    expression = static_cast<Node*>(linitial(list));
  }
  ReleaseSysCache(row);
  return expression;
}

std::vector<Oid> types_of(const std::vector<AttrNumber>& attributes, Relation table) {
  std::vector<Oid> types;
  types.reserve(attributes.size());
  for (const AttrNumber attribute : attributes) {
    types.push_back(TupleDescAttr(RelationGetDescr(table), attribute - 1)->atttypid);
  }
  return types;
}

[[noreturn]] void reject_call(const std::string& detail) {
  throw pg::Error(ERRCODE_INVALID_PARAMETER_VALUE, "cannot compute a row's key",
                  "To change a position column to such a type, call delta.unpublish first.",
                  detail);
}

[[noreturn]] void reject_curve() {
  throw pg::Error(ERRCODE_INVALID_PARAMETER_VALUE, "invalid curve in a call of delta.key",
                  "Copy the call from the index that delta.publish made.");
}

/// Checks a call of delta.key once, and keeps what it needs for the later rows.
const KeyFunction& function_for(FunctionCallInfo fcinfo) {
  using Functions = RelationMemo<std::pair<std::string, std::vector<Oid>>, KeyFunction>;
  static Functions by_curve_and_types;
  FmgrInfo* call = fcinfo->flinfo;
  if (call->fn_extra != nullptr) return **static_cast<Functions::Pointer*>(call->fn_extra);

  const auto type_of = [&](int argument) { return get_fn_expr_argtype(call, argument); };
  if (type_of(0) != TEXTOID || !IsA(call->fn_expr, FuncExpr) ||
      !IsA(linitial(castNode(FuncExpr, call->fn_expr)->args), Const) || PG_ARGISNULL(0)) {
    reject_curve();
  }
  const std::string_view text = pg::bytes_of(PG_GETARG_DATUM(0));
  std::vector<Oid> types;
  for (int i = 1; i < PG_NARGS(); ++i) types.push_back(type_of(i));
  Functions::Pointer function = by_curve_and_types.get({std::string(text), types}, [&] {
    std::optional<space::Curve> curve = space::parse_curve(text);
    if (!curve) reject_curve();
    return std::make_shared<const KeyFunction>(std::move(*curve), types);
  });
  call->fn_extra = pg::make_in<Functions::Pointer>(call->fn_mcxt, function);
  return *function;
}

/// IMPORT FOREIGN SCHEMA at a cache of release 1.0 fails for a whole schema if it is told of a kind
/// of curve that it does not know. Nothing but the text of its query says who is asking.
bool first_release_is_importing() {
  constexpr std::string_view its_query =
      "SELECT table_name, partition_by, depth FROM delta.publications"
      " WHERE schema_name = $1 AND (table_name = ANY ($2)) = $3";
  return debug_query_string != nullptr && debug_query_string == its_query;
}

}  // namespace

std::optional<KeyDefinition> key_definition(Oid index) {
  Node* expression = pg::call([&] { return only_expression(index); });
  if (expression == nullptr || !IsA(expression, FuncExpr)) return std::nullopt;
  const auto* call = castNode(FuncExpr, expression);
  if (!is_own_function(call->funcid, "key") || !IsA(linitial(call->args), Const)) {
    return std::nullopt;
  }
  const auto* text = linitial_node(Const, call->args);
  if (text->consttype != TEXTOID || text->constisnull) return std::nullopt;
  const std::optional<space::Curve> curve = space::parse_curve(pg::bytes_of(text->constvalue));
  if (!curve || curve->columns() != list_length(call->args) - 1) return std::nullopt;

  KeyDefinition definition{*curve, {}};
  for (int i = 1; i < list_length(call->args); ++i) {
    const auto* column = static_cast<const Var*>(list_nth(call->args, i));
    if (!IsA(column, Var) || column->varattno <= 0) return std::nullopt;
    definition.attributes.push_back(column->varattno);
  }
  return definition;
}

std::vector<Oid> key_indexes(Relation table) {
  const List* all = pg::call([&] { return RelationGetIndexList(table); });
  std::vector<Oid> indexes;
  for (int i = 0; i < list_length(all); ++i) {
    if (key_definition(list_nth_oid(all, i))) indexes.push_back(list_nth_oid(all, i));
  }
  // There can be leftovers, from a REINDEX that failed or from before a partition was attached.
  std::ranges::sort(indexes, {}, [](Oid index) {
    return pg::call([&] {
      return std::tuple(!get_index_isvalid(index), !get_rel_relispartition(index), index);
    });
  });
  return indexes;
}

KeyFunction::KeyFunction(space::Curve curve, const std::vector<Oid>& types)
    : curve_(std::move(curve)) {
  if (std::ssize(types) != curve_.columns()) {
    reject_call("The curve needs " + std::to_string(curve_.columns()) + " columns.");
  }
  for (int i = 0; i < curve_.dimensions(); ++i) {
    const space::Dimension& dimension = curve_.dimension(i);
    // Writers go on if a hashed column is given another type, but the table is not served.
    if (dimension.quantity == space::Dimension::Quantity::hash) continue;
    const Oid type = types[dimension.column];
    if (pg::call([&] { return pg::coordinate_for(dimension, type); }) == nullptr) {
      const std::string name = pg::call([&] { return format_type_be(type); });
      reject_call("A position is made of numbers, dates or timestamps, not of " + name + ".");
    }
  }
  position_ = pg::call([&] { return pg::PositionReader(curve_, types); });
}

KeyFunction::KeyFunction(const KeyDefinition& definition, Relation table)
    : KeyFunction(definition.curve, types_of(definition.attributes, table)) {
  attributes_ = definition.attributes;
}

space::Key KeyFunction::of_row(TupleTableSlot* row) const {
  return (*this)([&](int i) {
    NullableDatum value{};
    value.value = slot_getattr(row, attributes_[i], &value.isnull);
    return value;
  });
}

DELTA_WRITER_FUNCTION(delta_key) {
  const KeyFunction& key = function_for(fcinfo);
  return pg::call([&] { return Int64GetDatum(key([&](int i) { return fcinfo->args[i + 1]; })); });
}

DELTA_SQL_FUNCTION(delta_htm_id) {
  const int depth = PG_GETARG_INT32(2);
  if (depth < 0 || depth > space::htm_max_depth) {
    throw pg::Error(ERRCODE_INVALID_PARAMETER_VALUE,
                    "HTM depth " + std::to_string(depth) + " is out of range",
                    "Give a depth from 0 to " + std::to_string(space::htm_max_depth) + ".");
  }
  PG_RETURN_INT64(space::htm_id(PG_GETARG_FLOAT8(0), PG_GETARG_FLOAT8(1), depth));
}

DELTA_SQL_FUNCTION(delta_partition_by) {
  const Oid index = PG_GETARG_OID(0);
  const std::optional<KeyDefinition> definition = key_definition(index);
  if (!definition || (definition->curve.kind().since_format > 1 && first_release_is_importing())) {
    PG_RETURN_NULL();
  }
  Partitioning partitioning{&definition->curve.kind(), {}, definition->curve.axes()};
  for (const AttrNumber attribute : definition->attributes) {
    const char* name =
        pg::call([&] { return get_attname(IndexGetRelation(index, true), attribute, true); });
    if (name == nullptr) PG_RETURN_NULL();
    partitioning.columns.emplace_back(name);
  }
  const std::string text = to_string(partitioning);
  return pg::call([&] { return CStringGetTextDatum(text.c_str()); });
}

}  // namespace delta::repository
