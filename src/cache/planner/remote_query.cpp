// Writes a part as SQL, with PostgreSQL's own deparser. That would print the local names of foreign
// tables, so each is disguised as a CTE with a marker for a name, and the markers are replaced.

#include <algorithm>
#include <charconv>
#include <set>
#include <string>
#include <string_view>
#include <vector>

#include "delta/cache/planner/build.h"
#include "delta/cache/planner/canonical.h"
#include "delta/cache/planner/converted_columns.h"
#include "delta/cache/planner/part.h"
#include "delta/cache/planner/portable_calls.h"
#include "delta/cache/planner/rehearsal.h"
#include "delta/cache/planner/row_identity.h"
#include "delta/cache/planner/stability.h"
#include "delta/pg/error.h"
#include "delta/pg/lifetime.h"
#include "delta/pg/parameter_codec.h"
#include "delta/pg/privileges.h"
#include "delta/pg/translator.h"
#include "delta/source/remote/options.h"
#include "delta/source/remote/versions.h"
#include "delta/source/source.h"

extern "C" {
#include "access/sysattr.h"
#include "catalog/pg_class.h"
#include "catalog/pg_proc.h"
#include "catalog/pg_type.h"
#include "optimizer/optimizer.h"
#include "parser/parsetree.h"
#include "utils/builtins.h"
#include "utils/guc.h"
#include "utils/ruleutils.h"
}

namespace delta::planner {
namespace {

/// Longer than any name can be, so that it is never the user's. The table's number follows it.
const std::string marker(NAMEDATALEN, '_');
/// How the deparser begins a fragment. Its pattern and its arguments follow.
const std::string fragment_opening = "COALESCE(" + marker + " => ";

/// How a FROM item begins that is not a bare name.
constexpr std::string_view select_opening = "(SELECT ";

std::string quoted(const std::string& name) {
  return pg::call([&] { return quote_identifier(name.c_str()); });
}

/// Whether the query names the columns of a join, and so depends on what other columns its tables
/// have at the repository.
bool names_joined_columns(const Query* query) {
  return any_node(query, [](Node* node, int) {
    if (!IsA(node, JoinExpr)) return false;
    const auto* join = castNode(JoinExpr, node);
    return join->alias != nullptr || join->usingClause != NIL || join->isNatural;
  });
}

void set_column_name(RangeTblEntry* entry, int index, const char* name) {
  pg::call(
      [&] { lfirst(list_nth_cell(entry->eref->colnames, index)) = makeString(pstrdup(name)); });
}

/// Gives `entry` the column names that the returned FROM item has.
std::string from_item(RangeTblEntry* entry, const Bitmapset* selected, bool bare,
                      const remote::Conversions& conversions) {
  const remote::TableOptions table = remote::table_options(entry->relid);
  const std::string name = quoted(table.schema_name) + "." + quoted(table.table_name);
  // A view that was made before a column was added has no name for it.
  const int columns =
      std::min(list_length(entry->eref->colnames), static_cast<int>(table.column_names.size()));
  if (bare && conversions.empty() && has_distinct_names(table)) {
    for (int i = 0; i < columns; ++i) set_column_name(entry, i, table.column_names[i].c_str());
    return name;
  }

  // Only the columns in use are named, since the role may be granted no others.
  std::string list;
  for (int i = 0; i < columns; ++i) {
    if (!bms_is_member(i + 1 - FirstLowInvalidHeapAttributeNumber, selected)) {
      set_column_name(entry, i, "");
      continue;
    }
    const std::string local_name = strVal(list_nth(entry->eref->colnames, i));
    const std::string column = quoted(table.column_names[i]);
    const auto conversion = conversions.find(i + 1);
    const bool is_converted = conversion != conversions.end();
    list += (list.empty() ? "" : ", ") + (is_converted ? conversion->second.sql(column) : column);
    if (is_converted || local_name != table.column_names[i]) list += " AS " + quoted(local_name);
  }
  return std::string(select_opening) + list + " FROM " + name + ")";
}

/// A view's subquery has no alias, and its columns may have been renamed since it was defined.
void name_subquery(RangeTblEntry* entry) {
  // An inlined function has an output for each dropped column of its type. Left without a name,
  // it would be missing from the list of aliases, and those after it would shift.
  for (String* name : each<String>(entry->eref->colnames)) {
    if (*name->sval == '\0') name->sval = pstrdup("dropped");
  }
  // VALUES is written as such only while its outputs have their own names.
  const Query* query = entry->subquery;
  const auto* last = query->rtable == NIL ? nullptr : llast_node(RangeTblEntry, query->rtable);
  for (TargetEntry* output : each<TargetEntry>(outputs_of(query))) {
    if (last == nullptr || last->rtekind != RTE_VALUES) break;
    output->resname = strVal(list_nth(last->eref->colnames, output->resno - 1));
  }
  const bool renamed = !equal(entry->eref->colnames, output_names(entry->subquery));
  entry->alias = makeAlias(entry->eref->aliasname, renamed ? entry->eref->colnames : NIL);
}

/// A CTE has no system columns, so those among the outputs become columns after its others. Only a
/// scan of one table returns any, and its FROM item is then `item`.
std::string with_identity_named(Query* query, std::string item) {
  std::string names;
  for (const TargetEntry* output : each<TargetEntry>(query->targetList)) {
    auto* column = castNode(Var, output->expr);
    if (column->varattno > 0) continue;
    List*& columns = rt_fetch(column->varno, query->rtable)->eref->colnames;
    columns = pg::call([&] { return lappend(columns, makeString(output->resname)); });
    column->varattno = column->varattnosyn = static_cast<AttrNumber>(list_length(columns));
    names += std::string(names.empty() ? "" : ", ") + output->resname;
  }
  if (!item.starts_with(select_opening)) return item;
  return item.insert(select_opening.size(),
                     names + (item[select_opening.size()] == ' ' ? "" : ", "));
}

/// For each marker, its range-table entry and its FROM item.
struct Disguises {
  List* entries;
  std::vector<std::string> items;
};

/// Columns are converted only for a `shipment`. A stand-in has the declared types.
Disguises disguise_tables(Query* query, const Shipment* shipment = nullptr) {
  List* tables = NIL;
  List* selected = NIL;
  const bool bare = pg::call([&] {
    for_each_node(query, [&](Node* node, int) {
      if (!IsA(node, Query)) return;
      const auto* level = castNode(Query, node);
      for (RangeTblEntry* entry : each<RangeTblEntry>(level->rtable)) {
        if (entry->rtekind == RTE_SUBQUERY && entry->inFromCl) name_subquery(entry);
        if (entry->rtekind == RTE_RELATION && entry->relkind == RELKIND_FOREIGN_TABLE) {
          entry->alias = makeAlias(entry->eref->aliasname, NIL);
          tables = lappend(tables, entry);
          selected = lappend(selected, pg::privileges_of(level, entry)->selectedCols);
        }
      }
    });
    return !names_joined_columns(query);
  });
  const void* target =
      query->resultRelation > 0 ? rt_fetch(query->resultRelation, query->rtable) : nullptr;
  std::vector<std::string> items;
  for (RangeTblEntry* entry : each<RangeTblEntry>(tables)) {
    entry->ctename = pg::call([&] { return psprintf("%s%zu", marker.c_str(), items.size()); });
    const auto* columns =
        static_cast<const Bitmapset*>(list_nth(selected, static_cast<int>(items.size())));
    remote::Conversions conversions;
    if (shipment != nullptr && entry != target) {
      conversions = selected_conversions(shipment->link, entry->relid, columns, shipment->settings);
    }
    items.push_back(from_item(entry, columns, bare || entry == target, conversions));
    if (bare && !conversions.empty()) {
      items.back().insert(select_opening.size(), uncast_outputs(query, entry, conversions));
    }
    entry->rtekind = RTE_CTE;
  }
  if (pg::call([&] { return returns_identity(query); }))
    items.at(0) = with_identity_named(query, items.at(0));
  return {tables, items};
}

/// Whether the deparser would print `key` as a bare name that one of the outputs has too.
bool is_shadowed(const Var* key, const Query* query) {
  if (key->varlevelsup != 0) return false;
  const RangeTblEntry* entry = rt_fetch(key->varno, query->rtable);
  if (list_length(query->rtable) > 1 && entry->rtekind != RTE_JOIN) return false;
  if (key->varattno > list_length(entry->eref->colnames)) return true;
  const char* name = strVal(list_nth(entry->eref->colnames, key->varattno - 1));
  for (const TargetEntry* output : each<TargetEntry>(outputs_of(query))) {
    if (output->resname != nullptr && strcmp(output->resname, name) == 0 &&
        !equal(output->expr, key)) {
      return true;
    }
  }
  return false;
}

/// In ORDER BY and DISTINCT ON, a bare name means an output rather than a column. A cast to the
/// column's own type makes it an expression, and the repository's parser drops that cast again.
void disambiguate_sort_keys(Query* query) {
  if (query->setOperations != nullptr) return;  // Its keys are printed as numbers.
  List* clauses = list_concat_copy(query->sortClause, query->distinctClause);
  for (SortGroupClause* clause : each<SortGroupClause>(clauses)) {
    TargetEntry* target = get_sortgroupclause_tle(clause, query->targetList);
    if (!IsA(target->expr, Var)) continue;
    const auto* key = castNode(Var, target->expr);
    if (!is_shadowed(key, query)) continue;
    target->expr = as_expr(makeRelabelType(target->expr, key->vartype, key->vartypmod,
                                           key->varcollid, COERCE_EXPLICIT_CAST));
  }
}

const char* deparse(Query* query) {
  for_each_node(query, [](Node* node, int) {
    if (IsA(node, Query)) disambiguate_sort_keys(castNode(Query, node));
    use_positional_notation(node);
  });
  const int level = use_standard_settings();
  const char* text = pg_get_querydef(query, false);
  AtEOXact_GUC(true, level);
  return text;
}

/// Removes from `text` the literal or the quoted name that it begins with. A doubled quote ends one
/// and begins the next.
std::string_view take_quoted(std::string_view& text) {
  const std::string_view taken =
      text.substr(0, std::min(text.find(text[0], 1), text.size() - 1) + 1);
  text.remove_prefix(taken.size());
  return taken;
}

bool is_quote(char letter) { return letter == '\'' || letter == '"'; }

/// Replaces the markers and removes the indentation. Literals and quoted names are left alone.
class Finisher {
 public:
  Finisher(std::string_view text, const std::vector<std::string>& items)
      : rest_(text), items_(items) {}

  std::string statement() { return remote::with_keywords_quoted(take(false)); }

 private:
  /// An argument ends before the comma or the parenthesis that follows it.
  std::string take(bool is_argument) {
    std::string sql;
    for (int depth = 0; !rest_.empty();) {
      const char first = rest_.front();
      if (is_argument && depth == 0 && (first == ',' || first == ')')) break;
      if (is_quote(first)) {
        sql += take_quoted(rest_);
      } else if (rest_.starts_with(fragment_opening)) {
        sql += take_fragment();
      } else if (rest_.starts_with(marker)) {
        std::size_t number = items_.size();
        rest_ = {std::from_chars(rest_.data() + marker.size(), rest_.end(), number).ptr,
                 rest_.end()};
        sql += items_.at(number);
      } else {
        depth += (first == '(' || first == '[') - (first == ')' || first == ']');
        rest_.remove_prefix(1);
        if (first != ' ' && first != '\n') {
          sql += first;
        } else if (!sql.empty() && sql.back() != ' ' && sql.back() != '(') {
          sql += ' ';
        }
      }
    }
    return sql;
  }

  std::string take_fragment() {
    rest_.remove_prefix(fragment_opening.size());
    std::string pattern;
    while (rest_.starts_with('\'')) pattern += take_quoted(rest_).substr(1);
    pattern.pop_back();
    std::vector<std::string> arguments;
    while (rest_.starts_with(',')) {
      rest_.remove_prefix(1);
      arguments.push_back(take(true));
    }
    rest_.remove_prefix(1);
    return filled(pattern, arguments);
  }

  static std::string filled(std::string_view pattern, const std::vector<std::string>& arguments) {
    std::string sql;
    while (!pattern.empty()) {
      if (is_quote(pattern[0])) {
        sql += take_quoted(pattern);
      } else if (pattern[0] == '$') {
        sql += arguments.at(pattern.at(1) - '1');
        pattern.remove_prefix(2);
      } else {
        sql += pattern[0];
        pattern.remove_prefix(1);
      }
    }
    return sql;
  }

  std::string_view rest_;
  const std::vector<std::string>& items_;
};

Query* with_portable_calls_written(Query* query, const Shipment& shipment) {
  const List* translators = pg::call([&] { return translators_of_portable_calls(query); });
  for (const PortableCalls* calls : each<PortableCalls>(translators)) {
    query = calls->for_repository(query, shipment);
  }
  return query;
}

std::vector<wire::Query::Setting> settings_for(const Query* query) {
  Dependencies dependencies = 0;
  pg::call([&] {
    for_each_node(query, [&](Node* node, int) { dependencies |= dependencies_of(node); });
  });
  std::vector<wire::Query::Setting> settings;
  for (const CarriedSetting& setting : carried_settings) {
    if ((dependencies & setting.flag) == 0) continue;
    settings.push_back(
        {setting.name, pg::call([&] { return GetConfigOption(setting.name, false, false); })});
  }
  return settings;
}

}  // namespace

bool has_distinct_names(const remote::TableOptions& table) {
  std::set<std::string_view> seen;
  return std::ranges::all_of(table.column_names, [&](const std::string& name) {
    return name.empty() || seen.insert(name).second;
  });
}

int use_standard_settings() {
  static constexpr const char* settings[][2] = {
      {"search_path", "pg_catalog"},
      {"DateStyle", "ISO"},
      {"IntervalStyle", "postgres"},
      {"extra_float_digits", "3"},
      {"standard_conforming_strings", "on"},
      {"quote_all_identifiers", "off"},
      {"array_nulls", "on"},
  };
  const int level = NewGUCNestLevel();
  for (const auto& [name, value] : settings) {
    set_config_option(name, value, PGC_USERSET, PGC_S_SESSION, GUC_ACTION_SAVE, true, 0, false);
  }
  return level;
}

Rehearsal rehearsal_of(Query* original) {
  Query* query = pg::call([&] { return copy_of(original); });
  Rehearsal rehearsal;
  std::vector<std::string> names;
  for (const RangeTblEntry* entry : each<RangeTblEntry>(disguise_tables(query).entries)) {
    names.push_back("delta_stand_in_" + std::to_string(names.size()));
    rehearsal.tables.push_back({names.back(), entry->relid, entry->eref->colnames});
  }
  rehearsal.sql = Finisher(pg::call([&] { return deparse(query); }), names).statement();
  return rehearsal;
}

const PortableCalls* translator_of_portable(Node* node) {
  if (!IsA(node, FuncExpr)) return nullptr;
  const Oid function = castNode(FuncExpr, node)->funcid;
  const auto* calls = pg::facet_of<PortableCalls>(ProcedureRelationId, function);
  return calls != nullptr && calls->is_portable(function) ? calls : nullptr;
}

List* translators_of_portable_calls(const Query* query) {
  List* translators = NIL;
  for_each_node(query, [&](Node* node, int) {
    if (const PortableCalls* calls = translator_of_portable(node)) {
      translators = list_append_unique_ptr(translators, const_cast<PortableCalls*>(calls));
    }
  });
  return translators;
}

Node* sql_fragment(std::string_view pattern, List* arguments, Oid type) {
  NamedArgExpr* opening = makeNode(NamedArgExpr);
  opening->name = pstrdup(marker.c_str());
  opening->arg =
      as_expr(makeConst(UNKNOWNOID, -1, InvalidOid, -2,
                        CStringGetDatum(pnstrdup(pattern.data(), pattern.size())), false, false));
  CoalesceExpr* fragment = makeNode(CoalesceExpr);
  fragment->coalescetype = type;
  fragment->args = lcons(opening, copy_of(arguments));
  return as_node(fragment);
}

wire::Query remote_query(Query* query, ParamListInfo parameters, source::Source& source) {
  pg::Scratch scratch;
  const pg::InContext scope(scratch.reset());
  wire::Query result{.settings = settings_for(query)};
  const Shipment shipment{parameters, *source.link(), result.settings};
  Query* written = with_portable_calls_written(pg::call([&] { return copy_of(query); }), shipment);
  const std::vector<std::string> items = disguise_tables(written, &shipment).items;
  result.sql = Finisher(pg::call([&] { return deparse(written); }), items).statement();
  for (int i = 0; parameters != nullptr && i < parameters->numParams; ++i) {
    const ParamExternData& parameter = parameters->params[i];
    result.parameters.push_back(
        pg::to_parameter(parameter.ptype, parameter.value, parameter.isnull));
  }
  return result;
}

}  // namespace delta::planner
