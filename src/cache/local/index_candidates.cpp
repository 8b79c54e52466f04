#include "delta/cache/local/index_candidates.h"

#include <algorithm>

#include "delta/cache/planner/build.h"
#include "delta/cache/planner/collation.h"
#include "delta/cache/planner/origins.h"
#include "delta/cache/planner/shippable.h"
#include "delta/pg/privileges.h"
#include "delta/source/remote/options.h"

extern "C" {
#include "access/htup_details.h"
#include "access/table.h"
#include "access/transam.h"
#include "catalog/namespace.h"
#include "catalog/pg_collation.h"
#include "catalog/pg_opclass.h"
#include "catalog/pg_proc.h"
#include "commands/defrem.h"
#include "common/hashfn.h"
#include "optimizer/optimizer.h"
#include "parser/parse_clause.h"
#include "parser/parse_collate.h"
#include "parser/parse_expr.h"
#include "parser/parse_relation.h"
#include "parser/parser.h"
#include "utils/acl.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/syscache.h"
}

namespace delta::local {
namespace {

using planner::as_node;
using planner::each;

bool is_safe_for_a_superuser(Oid function) {
  HeapTuple row = SearchSysCache1(PROCOID, ObjectIdGetDatum(function));
  if (row == nullptr) return false;
  const FormData_pg_proc* form = reinterpret_cast<Form_pg_proc>(GETSTRUCT(row));
  const Oid owner = form->proowner;
  const bool is_plain = form->provolatile == PROVOLATILE_IMMUTABLE && !form->prosecdef;
  ReleaseSysCache(row);
  return is_plain && superuser_arg(owner) && pg::may_execute(ACL_ID_PUBLIC, function);
}

List* name_in_schema(Oid schema, const char* name) {
  return lappend(lappend(NIL, makeString(get_namespace_name(schema))), makeString(pstrdup(name)));
}

List* collation_name(Oid collation) {
  if (!OidIsValid(collation)) return NIL;
  const Oid schema =
      GetSysCacheOid1(COLLOID, Anum_pg_collation_collnamespace, ObjectIdGetDatum(collation));
  return name_in_schema(schema, get_collation_name(collation));
}

/// Spells out the collations of relabelled columns, which the text of an index would otherwise
/// lose. pg_upgrade defines the index anew from that text, and keeps its files.
Node* with_collations_spelt_out(Node* expression) {
  return planner::rewritten(expression, [](Node* node, int) -> Node* {
    if (!IsA(node, RelabelType)) return nullptr;
    const auto* label = castNode(RelabelType, node);
    if (!IsA(label->arg, Var) || label->resultcollid == exprCollation(as_node(label->arg))) {
      return nullptr;
    }
    CollateExpr* spelt = makeNode(CollateExpr);
    spelt->arg = planner::as_expr(node);
    spelt->collOid = label->resultcollid;
    spelt->location = -1;
    return as_node(spelt);
  });
}

/// Reads one definition's expressions against the foreign table, under the repository's names for
/// its columns.
class DefinitionReader {
 public:
  DefinitionReader(const store::TableView& view, const remote::TableOptions& options, Oid user)
      : view_(view),
        state_(make_parsestate(nullptr)),
        destination_(planner::destination_at(options.server, user, lappend_oid(NIL, view.table))) {
    List* names = NIL;
    for (const std::string& name : options.column_names) {
      if (!name.empty()) names = lappend(names, makeString(pstrdup(name.c_str())));
    }
    Relation table = table_open(view.table, AccessShareLock);
    addNSItemToQuery(state_,
                     addRangeTableEntryForRelation(state_, table, AccessShareLock,
                                                   makeAlias("t", names), false, true),
                     false, true, true);
    table_close(table, NoLock);
  }

  /// False if the heap cannot have it.
  bool add_column(IndexCandidate& candidate, const IndexElem* theirs) {
    Node* key = theirs->name != nullptr
                    ? colNameToVar(state_, theirs->name, true, -1)
                    : transformExpr(state_, theirs->expr, EXPR_KIND_INDEX_EXPRESSION);
    key = for_the_heap(key);
    if (key == nullptr) return false;
    IndexShape& shape = candidate.shape;
    const Oid operators =
        ResolveOpClass(theirs->opclass, exprType(key), get_am_name(shape.method), shape.method);
    if (!is_trusted_class(operators)) return false;
    const Oid collation =
        theirs->collation != NIL ? get_collation_oid(theirs->collation, true) : exprCollation(key);
    if (OidIsValid(collation) != type_is_collatable(exprType(key))) return false;

    const bool descending = theirs->ordering == SORTBY_DESC;
    const bool nulls_first = theirs->nulls_ordering == SORTBY_NULLS_DEFAULT
                                 ? descending
                                 : theirs->nulls_ordering == SORTBY_NULLS_FIRST;
    shape.columns[shape.column_count++] = {key,
                                           get_opclass_family(operators),
                                           get_opclass_input_type(operators),
                                           collation,
                                           descending,
                                           nulls_first};

    IndexElem* own = planner::copy_of(theirs);
    Node* bare = IsA(key, RelabelType) ? as_node(castNode(RelabelType, key)->arg) : key;
    const bool is_plain = theirs->name != nullptr;
    own->name = is_plain ? get_attname(view_.heap, castNode(Var, bare)->varattno, false) : nullptr;
    own->expr = is_plain ? nullptr : with_collations_spelt_out(key);
    own->collation = collation_name(collation);
    candidate.statement->indexParams = lappend(candidate.statement->indexParams, own);
    return true;
  }

  bool add_predicate(IndexCandidate& candidate, Node* theirs) {
    Node* predicate =
        for_the_heap(transformWhereClause(state_, theirs, EXPR_KIND_INDEX_PREDICATE, "WHERE"));
    candidate.shape.predicate = predicate;
    candidate.statement->whereClause = with_collations_spelt_out(predicate);
    return predicate != nullptr;
  }

 private:
  /// Null if the heap cannot have it.
  Node* for_the_heap(Node* expression) const {
    if (expression == nullptr) return nullptr;
    assign_expr_collations(state_, expression);
    if (planner::any_node(expression, [&](Node* node, int) { return !is_allowed(node); })) {
      return nullptr;
    }
    Query* query = planner::empty_select();
    query->rtable = state_->p_rtable;
    query->jointree->quals = expression;
    planner::use_repository_collation(query);
    return in_heap_terms(expression, view_, 1, 1);
  }

  bool is_allowed(Node* node) const {
    if (IsA(node, Var)) {
      const int attribute = castNode(Var, node)->varattno;
      return attribute > 0 && view_.repository_columns[attribute - 1] >= 0;
    }
    const auto is_unsafe = [](Oid function, void*) { return !is_safe_for_a_superuser(function); };
    return planner::is_shippable(node, destination_) &&
           !check_functions_in_node(node, is_unsafe, nullptr);
  }

  bool is_trusted_class(Oid operators) const {
    // Most built-in classes have no fixed OID.
    if (operators < FirstNormalObjectId) return true;
    const Oid extension = planner::extension_of(OperatorClassRelationId, operators);
    return OidIsValid(extension) &&
           planner::lists_extension(destination_.server, destination_.user, extension);
  }

  const store::TableView& view_;
  ParseState* state_;
  planner::Destination destination_;
};

IndexCandidate* read_candidate(const char* definition, const store::TableView& view,
                               const remote::TableOptions& options, Oid user) {
  const List* statements =
      raw_parser(psprintf("CREATE INDEX ON t %s", definition), RAW_PARSE_DEFAULT);
  if (list_length(statements) != 1) return nullptr;
  const auto* theirs = castNode(IndexStmt, linitial_node(RawStmt, statements)->stmt);
  const Oid method = get_index_am_oid(theirs->accessMethod, true);
  if (!is_known_method(method) || list_length(theirs->indexParams) > INDEX_MAX_KEYS) return nullptr;

  const store::IndexDigest digest = hash_bytes(reinterpret_cast<const unsigned char*>(definition),
                                               static_cast<int>(strlen(definition)));
  auto* candidate = new (palloc0(sizeof(IndexCandidate)))
      IndexCandidate{{view.heap, InvalidOid, std::max(digest, 1U), method}, makeNode(IndexStmt)};
  candidate->statement->accessMethod = theirs->accessMethod;
  candidate->statement->idxcomment = pstrdup(definition);
  candidate->statement->transformed = true;
  DefinitionReader reader(view, options, user);
  for (const IndexElem* column : each<IndexElem>(theirs->indexParams)) {
    if (!reader.add_column(*candidate, column)) break;
  }
  const bool is_usable =
      candidate->shape.column_count > 0 &&
      (theirs->whereClause == nullptr || reader.add_predicate(*candidate, theirs->whereClause));
  return is_usable ? candidate : nullptr;
}

}  // namespace

IndexCandidate* index_candidate(const std::string& definition, const store::TableView& view,
                                Oid user) {
  const remote::TableOptions options = remote::table_options(view.table);
  return pg::call([&] { return read_candidate(definition.c_str(), view, options, user); });
}

}  // namespace delta::local
