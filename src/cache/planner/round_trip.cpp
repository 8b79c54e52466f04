#include "delta/cache/planner/round_trip.h"

#include <algorithm>

#include "delta/cache/planner/build.h"
#include "delta/cache/planner/canonical.h"
#include "delta/cache/planner/rehearsal.h"
#include "delta/cache/planner/row_identity.h"
#include "delta/cache/planner/verdicts.h"
#include "delta/pg/changed_calls.h"
#include "delta/pg/lifetime.h"
#include "delta/pg/subtransaction.h"

extern "C" {
#include "access/relation.h"
#include "access/xact.h"
#include "parser/analyze.h"
#include "parser/parse_param.h"
#include "parser/parser.h"
#include "utils/builtins.h"
#include "utils/guc.h"
#include "utils/queryenvironment.h"
#include "utils/rel.h"
}

namespace delta::planner {
namespace {

/// Stand-ins are ephemeral relations, which can have any column names and need no privileges.
void add_stand_in(QueryEnvironment* environment, const StandIn& stand_in) {
  Relation table = relation_open(stand_in.table, NoLock);
  TupleDesc columns = CreateTupleDescCopy(table->rd_att);
  relation_close(table, NoLock);
  for (int i = 0; i < columns->natts; ++i) {
    const bool is_listed = i < list_length(stand_in.columns);
    const char* name = is_listed ? strVal(list_nth(stand_in.columns, i)) : "";
    namestrcpy(&TupleDescAttr(columns, i)->attname, name);
    if (*name == '\0') pg::drop_column(columns, i);
  }
  auto* relation = static_cast<EphemeralNamedRelation>(palloc0(sizeof(EphemeralNamedRelationData)));
  relation->md.name = pstrdup(stand_in.name.c_str());
  relation->md.tupdesc = columns;
  relation->md.enrtype = ENR_NAMED_TUPLESTORE;
  register_ENR(environment, relation);
}

void restore_tables(Query* query, const Rehearsal& rehearsal) {
  for_each_entry(query, [&](RangeTblEntry* entry, int) {
    if (entry->rtekind != RTE_NAMEDTUPLESTORE) return;
    entry->rtekind = RTE_RELATION;
    entry->relid = std::ranges::find(rehearsal.tables, entry->enrname, &StandIn::name)->table;
  });
}

void declare_parameters(ParseState* state, const Query* query) {
  List* parameters = NIL;
  int count = 0;
  for_each_node(query, [&](Node* node, int) {
    const Param* parameter = as_external_param(node);
    if (parameter == nullptr) return;
    parameters = lappend(parameters, node);
    count = std::max(count, parameter->paramid);
  });
  auto* types = static_cast<Oid*>(palloc0(sizeof(Oid) * count));
  for (const Param* parameter : each<Param>(parameters)) {
    types[parameter->paramid - 1] = parameter->paramtype;
  }
  setup_parse_fixed_parameters(state, types, count);
}

/// No hook hears of this parse, since it is of no statement that runs.
bool parses_as(const Rehearsal& rehearsal, const Query* query) {
  ParseState* state = make_parsestate(nullptr);
  state->p_sourcetext = rehearsal.sql.c_str();
  state->p_queryEnv = create_queryEnv();
  for (const StandIn& table : rehearsal.tables) add_stand_in(state->p_queryEnv, table);
  declare_parameters(state, query);

  const int level = use_standard_settings();
  const List* statements = raw_parser(state->p_sourcetext, RAW_PARSE_DEFAULT);
  Query* parsed = list_length(statements) == 1
                      ? transformTopLevelStmt(state, linitial_node(RawStmt, statements))
                      : nullptr;
  free_parsestate(state);  // This refuses too many outputs.
  AtEOXact_GUC(true, level);
  if (parsed == nullptr) return false;
  restore_tables(parsed, rehearsal);
  return equal(canonical(parsed), canonical(query));
}

/// A stand-in can be neither locked nor written, and has no system columns. There is only one way
/// to write any of these.
Query* as_plain_read(const Query* original) {
  Query* query = copy_of(original);
  for_each_query(query, [](const Query* level, int) {
    auto* own = const_cast<Query*>(level);
    own->rowMarks = NIL;
    own->hasForUpdate = false;
    own->resultRelation = 0;
  });
  while (returns_identity(query)) query->targetList = list_delete_last(query->targetList);
  return query;
}

bool makes_round_trip(Query* original) {
  return pg::entry([&] {
    pg::Scratch scratch;
    const pg::InContext scope(scratch.reset());
    Query* query = pg::call([&] { return as_plain_read(original); });
    bool is_same = false;
    const auto compare = [&] {
      const Rehearsal rehearsal = rehearsal_of(query);
      is_same = pg::call([&] { return parses_as(rehearsal, query); });
      if (is_same) return;
      pg::call(
          [&] { elog(DEBUG1, "this would be read as another query: %s", rehearsal.sql.c_str()); });
    };
    // Parallel mode has no subtransactions. An error is then raised, as the repository would do.
    if (IsInParallelMode()) {
      compare();
    } else if (const std::optional<pg::Error> failure = pg::try_subtransaction(compare)) {
      pg::call([&] { elog(DEBUG1, "a part's SQL would not be read: %s", failure->what()); });
    }
    return is_same;
  });
}

}  // namespace

bool survives_round_trip(Query* query) { return remembered_verdict(query, makes_round_trip); }

bool condition_survives_round_trip(Node* condition) {
  // SELECT FROM (SELECT NULL::type AS c, ...) s WHERE condition
  Query* row = empty_select();
  List* columns = NIL;
  Query* query = empty_select();
  query->jointree->quals = rewritten(condition, [&](Node* node, int) -> Node* {
    if (!IsA(node, Var)) return nullptr;
    int column = 0;
    while (column < list_length(columns) && !equal(list_nth(columns, column), node)) ++column;
    if (column == list_length(columns)) {
      columns = lappend(columns, node);
      add_output(row, makeNullConst(exprType(node), -1, exprCollation(node)));
    }
    return as_node(var_for(1, column + 1, node));
  });
  query->jointree->fromlist = list_make1(add_entry(query, subquery_entry(row, "s")));
  return survives_round_trip(query);
}

}  // namespace delta::planner
