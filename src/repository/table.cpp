#include "delta/repository/table.h"

#include <algorithm>

#include "delta/pg/privileges.h"
#include "delta/pg/query_tree.h"
#include "delta/repository/fingerprint.h"
#include "delta/repository/hashed_columns.h"
#include "delta/repository/instant.h"

extern "C" {
#include "access/relation.h"
#include "access/xlog.h"
#include "catalog/catalog.h"
#include "catalog/namespace.h"
#include "catalog/pg_inherits.h"
#include "miscadmin.h"
#include "storage/lmgr.h"
#include "utils/acl.h"
#include "utils/lsyscache.h"
}

namespace delta::repository {
namespace {

/// Whether `table` exists, and the role may select any of its columns.
bool may_read(Oid table) {
  return pg::call([&] {
    const Oid schema = get_rel_namespace(table);
    const Oid role = GetUserId();
    bool missing = false;
    return OidIsValid(schema) && pg::may_use_schema(role, schema) &&
           (pg_class_aclcheck_ext(table, role, ACL_SELECT, &missing) == ACLCHECK_OK ||
            pg_attribute_aclcheck_all(table, role, ACL_SELECT, ACLMASK_ANY) == ACLCHECK_OK);
  });
}

std::string column_facts(const FormData_pg_attribute& attribute, Labels* apart) {
  Record facts;
  facts.varint(attribute.attnum);
  facts.string(NameStr(attribute.attname));
  write_type_facts(attribute.atttypid, facts, apart);
  facts.varint(static_cast<std::uint32_t>(attribute.atttypmod));
  facts.varint(attribute.attcollation);
  return facts.take();
}

/// Fills in a PublishedTable, step by step. A step that refuses returns false.
class TableOpener {
 public:
  TableOpener(PublishedTable& table, Snapshot snapshot)
      : table_(table), snapshot_(snapshot), root_(open_relation(table.oid)) {}

  void open() {
    if (!find_publication()) return;
    list_columns();
    if (find_position() && find_policies() && find_leaves()) {
      find_primary_key();
      table_.fingerprint = table_.identity + facts_.take();
    }
  }

 private:
  bool refuse(const std::string& reason) {
    table_.refusal = reason;
    return false;
  }

  bool refuse_as_newer(Relation relation) {
    return refuse(quoted_name(relation) +
                  " was truncated or altered after the transaction's snapshot");
  }

  bool find_publication() {
    const std::optional<LogTrigger> trigger = LogTrigger::of(table_.oid, snapshot_);
    if (!trigger) return refuse("the table is not published");
    std::optional<LogLayout> layout = LogLayout::of(root_.get());
    if (!layout) return refuse("the table has lost its key index; publish it again");
    layout_ = std::move(*layout);
    table_.curve = layout_.key.curve;
    table_.depth = std::clamp(trigger->depth, 0, table_.curve.max_depth());

    table_.identity = publication_identity(trigger->oid);
    facts_.varint(table_.depth);
    Record name;
    name.string(pg::call([&] { return get_namespace_name(RelationGetNamespace(root_)); }));
    name.string(RelationGetRelationName(root_));
    facts_.append(name);
    table_.name = name.take();
    table_.is_partitioned = root_->rd_rel->relkind == RELKIND_PARTITIONED_TABLE;
    return true;
  }

  void list_columns() {
    const bool all_readable = pg::call(
        [&] { return pg_class_aclcheck(table_.oid, GetUserId(), ACL_SELECT) == ACLCHECK_OK; });
    TupleDesc attributes = RelationGetDescr(root_);
    for (int i = 0; i < attributes->natts; ++i) {
      const auto* attribute = TupleDescAttr(attributes, i);
      if (attribute->attisdropped) continue;
      PublishedTable::Column column{NameStr(attribute->attname),
                                    {attribute->atttypid, attribute->atttypmod}};
      pg::call([&] {
        column.ordinal = pg::ordinal_for(attribute->atttypid);
        // Rows are served as they are stored, so queries of a virtual column must ship.
        column.is_virtual = pg::is_virtual(*attribute);
        column.readable =
            !column.is_virtual &&
            (all_readable || pg_attribute_aclcheck(table_.oid, attribute->attnum, GetUserId(),
                                                   ACL_SELECT) == ACLCHECK_OK);
      });
      column.facts = column_facts(*attribute, &column.labels);
      facts_.bytes(column.labels.empty() ? column.facts : column_facts(*attribute, nullptr));
      facts_.varint(column.readable ? 1 : 0);
      table_.columns.push_back(std::move(column));
      attributes_.push_back(attribute->attnum);
    }
  }

  int column_of(AttrNumber attribute) const {
    return static_cast<int>(std::ranges::find(attributes_, attribute) - attributes_.begin());
  }

  bool find_position() {
    for (const AttrNumber attribute : layout_.key.attributes) {
      const PublishedTable::Column& column = table_.columns[column_of(attribute)];
      if (!column.readable) {
        return refuse("the role may not read the position column \"" + column.name + '"');
      }
      table_.position_columns.push_back(column_of(attribute));
    }
    for (int i = 0; i < table_.curve.dimensions(); ++i) {
      const AttrNumber attribute = layout_.key.attributes[table_.curve.dimension(i).column];
      const auto* column = TupleDescAttr(RelationGetDescr(root_), attribute - 1);
      const std::string reason =
          why_hashes_mislead(table_.curve, i, column->atttypid, column->attcollation);
      if (reason.empty()) continue;
      return refuse(std::string("the key column \"") + NameStr(column->attname) + "\" " + reason);
    }
    return true;
  }

  bool find_policies() {
    policies_ = row_security_conditions(root_.get());
    table_.row_security = policies_ != NIL;
    if (!table_.row_security) return true;
    if (!depend_on_row_and_role_alone(policies_)) {
      return refuse("a row security policy depends on more than the row and the role");
    }
    Record policies;
    policies.string(pg::call([&] { return nodeToString(policies_); }));
    for (const Oid role : {GetUserId(), GetSessionUserId()}) {
      policies.string(pg::call([&] { return GetUserNameFromId(role, false); }));
    }
    facts_.append(policies);
    table_.policies = policies.take();
    return true;
  }

  bool find_leaves() {
    const List* family =
        pg::call([&] { return find_all_inheritors(table_.oid, AccessShareLock, nullptr); });
    for (int i = 0; i < list_length(family); ++i) {
      OpenRelation member = open_relation(list_nth_oid(family, i));
      if (const std::string reason = why_untrackable(member.get()); !reason.empty()) {
        return refuse(reason);
      }
      if (replaced_since(member.get(), snapshot_)) return refuse_as_newer(member.get());
      if (member->rd_rel->relkind == RELKIND_RELATION && !add_leaf(std::move(member))) return false;
    }
    return true;
  }

  bool add_leaf(OpenRelation relation) {
    const Oid oid = RelationGetRelid(relation);
    const std::string name = quoted_name(relation.get());
    const std::optional<LogTrigger> trigger = LogTrigger::of(oid, snapshot_);
    if (!trigger || !trigger->always_fires) {
      return refuse("the trigger that logs changes to " + name + " is not enabled");
    }
    std::optional<LogLayout> layout = oid == table_.oid ? layout_ : LogLayout::of(relation.get());
    if (!layout || !pg::call([&] { return get_index_isvalid(layout->key_index); })) {
      return refuse(name + " has no valid key index; publish the table again");
    }
    if (!existed(layout->key_index) || !existed(layout->primary_index)) {
      return refuse_as_newer(relation.get());
    }
    for (const Oid fact : {oid, relation->rd_rel->relfilenode, trigger->oid, trigger->xmin,
                           layout->key_index, static_cast<Oid>(layout->tag)}) {
      facts_.varint(fact);
    }

    Leaf leaf{std::move(relation), std::move(*layout), attributes_in(oid)};
    if (!has_the_tables_key(leaf)) {
      return refuse(name + " has a key index of its own; publish the table again");
    }
    leaf.filter = RowFilter(policies_, root_.get(), leaf.relation.get());
    leaf.trigger = trigger->oid;
    leaf.trigger_xmin = trigger->xmin;
    table_.leaves.push_back(std::move(leaf));
    return true;
  }

  /// An index need not lead to the rows of snapshots older than itself.
  bool existed(Oid index) const { return !OidIsValid(index) || existed_at(index, snapshot_); }

  std::vector<AttrNumber> attributes_in(Oid leaf) const {
    if (leaf == table_.oid) return attributes_;
    std::vector<AttrNumber> attributes;
    attributes.reserve(table_.columns.size());
    for (const PublishedTable::Column& column : table_.columns) {
      attributes.push_back(pg::call([&] { return get_attnum(leaf, column.name.c_str()); }));
    }
    return attributes;
  }

  bool has_the_tables_key(const Leaf& leaf) const {
    const auto attribute = [&](int column) { return leaf.attributes[column]; };
    return leaf.layout.key.curve == table_.curve &&
           std::ranges::equal(table_.position_columns, leaf.layout.key.attributes, {}, attribute);
  }

  void find_primary_key() {
    // The primary keys of changed rows would tell of rows that a policy hides.
    if (table_.row_security) return;
    std::vector<int> key;
    for (const LogLayout::Attribute& attribute : layout_.primary_key) {
      key.push_back(column_of(attribute.number));
      if (!table_.columns[key.back()].readable) return;
    }
    for (const Leaf& leaf : table_.leaves) {
      const auto attribute = [&](int column) { return leaf.attributes[column]; };
      if (!std::ranges::equal(key, leaf.layout.primary_key, {}, attribute,
                              &LogLayout::Attribute::number)) {
        return;
      }
    }
    std::ranges::sort(key);
    for (const int column : key) facts_.varint(column);
    table_.primary_key = std::move(key);
  }

  PublishedTable& table_;
  Snapshot snapshot_;
  OpenRelation root_;
  LogLayout layout_;
  std::vector<AttrNumber> attributes_;
  List* policies_ = NIL;
  Record facts_;
};

}  // namespace

std::string publication_identity(Oid trigger) {
  Record identity;
  identity.varint(GetSystemIdentifier());
  for (const Oid oid : {MyDatabaseId, trigger, GetUserId()}) identity.varint(oid);
  return identity.take();
}

void lock_table(Oid table) {
  if (!may_read(table)) return;
  pg::call([&] {
    LockRelationOid(table, AccessShareLock);
    find_all_inheritors(table, AccessShareLock, nullptr);
  });
}

PublishedTable open_published(Oid table, Snapshot snapshot) {
  PublishedTable result;
  result.oid = table;
  if (may_read(table)) {
    TableOpener(result, snapshot).open();
  } else {
    result.refusal = "the table does not exist, or the role may not read it";
  }
  return result;
}

std::string why_untrackable(Relation relation) {
  const char kind = relation->rd_rel->relkind;
  const std::string name = quoted_name(relation);
  if (kind == RELKIND_PARTITIONED_TABLE) return {};
  const Oid own_schema = pg::call([] { return get_namespace_oid("delta", false); });
  if (kind != RELKIND_RELATION || IsCatalogRelation(relation) ||
      RelationGetNamespace(relation) == own_schema) {
    return name + " is not an ordinary or partitioned table";
  }
  if (!RelationIsPermanent(relation)) return name + " is temporary or unlogged";
  const List* children =
      pg::call([&] { return find_inheritance_children(RelationGetRelid(relation), NoLock); });
  return children == NIL ? std::string() : "other tables inherit from " + name;
}

}  // namespace delta::repository
