#include "delta/repository/publication.h"

#include <algorithm>
#include <cmath>

#include "delta/core/choice/choose.h"
#include "delta/core/space/curve_text.h"
#include "delta/pg/ask_here.h"
#include "delta/pg/position.h"
#include "delta/pg/privileges.h"
#include "delta/repository/fingerprint.h"
#include "delta/repository/hashed_columns.h"
#include "delta/repository/log.h"
#include "delta/repository/survey.h"
#include "delta/repository/table.h"

extern "C" {
#include "access/tableam.h"
#include "access/xact.h"
#include "catalog/dependency.h"
#include "catalog/pg_extension.h"
#include "catalog/pg_inherits.h"
#include "commands/defrem.h"
#include "commands/extension.h"
#include "executor/spi.h"
#include "miscadmin.h"
#include "parser/parse_coerce.h"
#include "utils/acl.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"
#include "utils/timestamp.h"
}

namespace delta::repository {
namespace {

/// What is assumed of a table that is published before it is loaded.
constexpr double expected_rows = 1e6;
/// Beyond this, the width of an axis could overflow.
constexpr double largest_bound = 1e300;

void run(const std::string& statement) {
  pg::call([&] {
    SPI_connect();
    SPI_execute(statement.c_str(), false, 0);
    SPI_finish();
  });
}

/// Returns how many rows `leaves` have, and calls `visit` with the values of `column`, if one is
/// named, that are not NULL.
double scan_column(const std::vector<Oid>& leaves, const char* column = nullptr,
                   const std::function<void(Datum)>& visit = {}) {
  double rows = 0;
  for (const Oid leaf : leaves) {
    const OpenRelation table = open_relation(leaf);
    const Slot row = slot_for(table.get());
    const ServingSnapshot snapshot = take_snapshot();
    pg::call([&] {
      const AttrNumber attribute = column == nullptr ? AttrNumber{0} : get_attnum(leaf, column);
      TableScanDesc scan = table_beginscan(table.get(), snapshot.get(), 0, nullptr);
      for (; table_scan_getnextslot(scan, ForwardScanDirection, row.get()); ++rows) {
        CHECK_FOR_INTERRUPTS();
        if (column != nullptr && !slot_attisnull(row.get(), attribute)) {
          visit(attribute_of(row.get(), attribute));
        }
      }
      table_endscan(scan);
    });
  }
  return rows;
}

/// Where the data gives no width, a year of time or a million of anything else.
space::Axis axis_for(space::Interval extent, Oid type) {
  if (extent.low < extent.high) return {extent.low, extent.high};
  const bool is_time =
      pg::call([&] { return TypeCategory(getBaseType(type)) == TYPCATEGORY_DATETIME; });
  const double now = std::floor(static_cast<double>(GetCurrentTimestamp()) / USECS_PER_SEC);
  const double low = !extent.empty() ? extent.low : is_time ? now : 0;
  return {low, low + (is_time ? SECS_PER_YEAR : std::max(expected_rows, std::abs(low)))};
}

/// Throws if a member of the table's family cannot be published.
void check_family(Relation table, LOCKMODE lock) {
  const std::string message = "cannot publish " + quoted_name(table);
  for (const Oid oid : family_of(RelationGetRelid(table), lock)) {
    const OpenRelation member = open_relation(oid);
    if (const std::string reason = why_untrackable(member.get()); !reason.empty()) {
      throw pg::Error(ERRCODE_WRONG_OBJECT_TYPE, message + ": " + reason,
                      "A cache can still import it, and will ship every query.");
    }
    if (const auto trigger = LogTrigger::of(oid, nullptr);
        oid != RelationGetRelid(table) && trigger && !trigger->inherited) {
      throw pg::Error(ERRCODE_OBJECT_IN_USE,
                      message + ": its partition " + quoted_name(member.get()) + " is published",
                      "Call delta.unpublish on the partition first.");
    }
  }
}

/// Statistics may be missing or far out of date, and cost little beside building an index.
choice::Choice choose_for(Oid table) {
  run("ANALYZE " + sql_name(table));
  return choice::choose_partitioning(read_survey(pg::ask_here(survey_sql, {sql_name(table)})));
}

void create_trigger(Oid table, int depth) {
  const std::string trigger = trigger_name;
  const std::string name = sql_name(table);
  run("CREATE TRIGGER " + trigger + " AFTER INSERT OR UPDATE OR DELETE ON " + name +
      " FOR EACH ROW EXECUTE FUNCTION delta." + trigger_function + "(" + std::to_string(depth) +
      ")");
  run("ALTER TABLE " + name + " ENABLE ALWAYS TRIGGER " + trigger);
  run("ALTER TRIGGER " + trigger + " ON " + name + " DEPENDS ON EXTENSION delta");
}

}  // namespace

std::string sql_name(Oid relation) {
  const char* name = pg::call([&]() -> const char* {
    const char* own = get_rel_name(relation);
    if (own == nullptr) return nullptr;
    return quote_qualified_identifier(get_namespace_name(get_rel_namespace(relation)), own);
  });
  if (name == nullptr) {
    throw pg::Error(ERRCODE_UNDEFINED_TABLE, "a table was dropped while it was being published",
                    "Publish it again, if it still exists.");
  }
  return name;
}

OpenRelation open_as_owner(Oid table, LOCKMODE lock) {
  pg::call([&] {
    if (!pg::owns_relation(GetUserId(), table)) {
      aclcheck_error(ACLCHECK_NOT_OWNER, OBJECT_TABLE, get_rel_name(table));
    }
  });
  OpenRelation relation = open_relation(table, lock);
  if (const auto trigger = LogTrigger::of(table, nullptr); trigger && trigger->inherited) {
    throw pg::Error(ERRCODE_WRONG_OBJECT_TYPE,
                    quoted_name(relation.get()) + " is a partition of a published table",
                    "Name the partitioned table instead.");
  }
  return relation;
}

std::vector<Oid> family_of(Oid table, LOCKMODE lock) {
  const List* family = pg::call([&] { return find_all_inheritors(table, lock, nullptr); });
  std::vector<Oid> members;
  members.reserve(list_length(family));
  for (int i = 0; i < list_length(family); ++i) members.push_back(list_nth_oid(family, i));
  return members;
}

std::vector<Oid> leaves_of(Oid table) {
  std::vector<Oid> leaves = family_of(table, AccessShareLock);
  std::erase_if(leaves, [](Oid member) {
    return pg::call([&] { return get_rel_relkind(member); }) != RELKIND_RELATION;
  });
  return leaves;
}

PublicationPlan plan_publication(const PublicationRequest& request, LOCKMODE lock) {
  const Oid table = request.table;
  const std::optional<int> depth = request.depth;
  check_family(open_as_owner(table, lock).get(), lock);
  const choice::Choice choice = request.partitioning ? choice::Choice{} : choose_for(table);
  const Partitioning partitioning =
      request.partitioning ? *request.partitioning : parse_partitioning(choice.partition_by);
  const std::vector<Oid> leaves = leaves_of(table);
  const std::vector<int> attributes = position_attributes(partitioning, table);
  std::optional<double> rows;
  const space::Curve measured = partitioning.curve([&](const space::Dimension& dimension) {
    const auto attribute = static_cast<AttrNumber>(attributes[dimension.column]);
    const Oid type = pg::call([&] { return get_atttype(table, attribute); });
    const auto coordinate_of = pg::call([&] { return pg::coordinate_for(dimension, type); });
    auto extent = space::Interval::none();
    rows = scan_column(leaves, partitioning.columns[dimension.column].c_str(), [&](Datum value) {
      const space::Coordinate coordinate = coordinate_of(value);
      if (std::abs(coordinate) <= largest_bound)
        extent = extent | space::Interval{coordinate, coordinate};
    });
    return axis_for(extent, type);
  });
  const space::Curve curve = stamped(measured, table, attributes);
  if (depth && (*depth < 0 || *depth > curve.max_depth())) {
    throw pg::Error(ERRCODE_INVALID_PARAMETER_VALUE,
                    "depth " + std::to_string(*depth) + " is out of range",
                    "Leave depth out, and it is chosen from the table's size.",
                    "With " + to_string(partitioning) + " it runs from 0 to " +
                        std::to_string(curve.max_depth()) + ".");
  }
  if (depth) return {table, partitioning, curve, *depth, choice.reason};
  if (!rows) rows = scan_column(leaves);
  return {table, partitioning, curve, curve.depth_for(*rows > 0 ? *rows : expected_rows),
          choice.reason};
}

NewIndex key_index_on(Oid table, const PublicationPlan& plan) {
  std::string arguments = "'" + space::curve_text(plan.curve) + "'::pg_catalog.text";
  for (const std::string& column : plan.partitioning.columns) {
    arguments += std::string(", ") + pg::call([&] { return quote_identifier(column.c_str()); });
  }
  const std::string table_name = sql_name(table);
  const Oid schema = pg::call([&] { return get_rel_namespace(table); });
  const char* name = pg::call(
      [&] { return ChooseRelationName(get_rel_name(table), nullptr, "delta_key", schema, false); });
  return {schema, name,
          pg::call([&] { return quote_identifier(name); }) + (" ON " + table_name) +
              " (delta.key(" + arguments + "))"};
}

Oid NewIndex::find() const {
  return pg::call([&] { return get_relname_relid(name.c_str(), schema); });
}

// ALTER INDEX ... DEPENDS ON EXTENSION would lock the index against writers.
void tie_to_extension(Oid index) {
  pg::call([&] {
    const ObjectAddress dependent{RelationRelationId, index, 0};
    const ObjectAddress extension{ExtensionRelationId, get_extension_oid("delta", false), 0};
    if (getAutoExtensionsOfObject(RelationRelationId, index) != NIL) return;
    recordDependencyOn(&dependent, &extension, DEPENDENCY_AUTO_EXTENSION);
    CommandCounterIncrement();
  });
}

std::vector<Oid> spare_key_indexes(Oid leaf) {
  std::vector<Oid> indexes = key_indexes(open_relation(leaf).get());
  if (!indexes.empty() && LogTrigger::of(leaf, nullptr)) indexes.erase(indexes.begin());
  std::erase_if(indexes,
                [](Oid index) { return pg::call([&] { return get_rel_relispartition(index); }); });
  return indexes;
}

bool drop_publication(Oid table, std::span<const Oid> kept) {
  std::vector<Oid> indexes = key_indexes(open_as_owner(table, ShareRowExclusiveLock).get());
  if (pg::call([&] { return get_rel_relkind(table); }) == RELKIND_PARTITIONED_TABLE) {
    for (const Oid leaf : leaves_of(table)) {
      std::ranges::copy(spare_key_indexes(leaf), std::back_inserter(indexes));
    }
  }
  std::erase_if(indexes, [&](Oid index) { return std::ranges::count(kept, index) > 0; });
  const bool has_trigger = LogTrigger::of(table, nullptr).has_value();
  if (has_trigger) run(std::string("DROP TRIGGER ") + trigger_name + " ON " + sql_name(table));
  for (const Oid index : indexes) run("DROP INDEX " + sql_name(index));
  return has_trigger || !indexes.empty();
}

void install_publication(const PublicationPlan& plan, std::span<const Oid> built) {
  const Oid table = plan.table;
  check_family(open_as_owner(table, ShareRowExclusiveLock).get(), ShareRowExclusiveLock);
  drop_publication(table, built);
  if (key_indexes(open_relation(table).get()).empty()) {
    // An index on a partitioned table adopts those of its partitions that match.
    const NewIndex index = key_index_on(table, plan);
    run("CREATE INDEX " + index.definition);
    tie_to_extension(index.find());
  }
  create_trigger(table, plan.depth);
}

void explain_choice(const PublicationPlan& plan) {
  if (plan.reason.empty()) return;
  const std::string partition_by = to_string(plan.partitioning);
  pg::call([&] {
    ereport(NOTICE, errmsg("published \"%s\" by %s, because %s", get_rel_name(plan.table),
                           partition_by.c_str(), plan.reason.c_str()));
  });
}

}  // namespace delta::repository
