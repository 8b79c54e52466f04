// Finds the heap that stands for a foreign table, and remembers it until a definition changes.

#include <algorithm>
#include <map>
#include <vector>

#include "delta/cache/store/added_columns.h"
#include "delta/cache/store/column_types.h"
#include "delta/cache/store/heap_files.h"
#include "delta/cache/store/ledger.h"
#include "delta/cache/store/view.h"
#include "delta/cache/store/worker_slots.h"
#include "delta/pg/exactness.h"
#include "delta/pg/latest_snapshot.h"
#include "delta/pg/module.h"
#include "delta/pg/syscache_watch.h"
#include "delta/source/remote/fallback_tracking.h"
#include "delta/source/remote/options.h"

extern "C" {
#include "access/htup_details.h"
#include "access/reloptions.h"
#include "catalog/pg_attribute.h"
#include "catalog/pg_class.h"
#include "catalog/pg_user_mapping.h"
#include "commands/defrem.h"
#include "common/hashfn.h"
#include "foreign/foreign.h"
#include "storage/lmgr.h"
#include "utils/inval.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"
}

namespace delta::store {
namespace {

std::vector<HeapPointer> known_heaps;
/// By table and user.
std::map<std::pair<Oid, Oid>, Oid> known_mappings;
/// Counts invalidations, so that a heap read during one is not remembered.
std::uint64_t invalidations = 0;

void forget_heaps_of(Datum /*unused*/, Oid relation) {
  ++invalidations;
  known_mappings.clear();
  std::erase_if(known_heaps, [&](const HeapPointer& heap) {
    return !OidIsValid(relation) || heap->record.table == relation || heap->record.heap == relation;
  });
}

const pg::AtLoad watch_definitions([] {
  pg::call([] {
    CacheRegisterRelcacheCallback(forget_heaps_of, 0);
    for (const int cache : {FOREIGNSERVEROID, USERMAPPINGOID}) {
      pg::watch_syscache(cache, [](Datum, int, uint32) { forget_heaps_of(0, InvalidOid); });
    }
  });
});

uint64 hash_text(uint64 hash, std::string_view text) {
  return hash_bytes_extended(reinterpret_cast<const unsigned char*>(text.data()),
                             static_cast<int>(text.size()), hash);
}

/// Leaves out passwords, prices and timeouts, which can change without the rows changing.
uint64 hash_address(uint64 hash, List* options) {
  static constexpr std::string_view address[] = {"host",    "hostaddr", "port", "dbname",
                                                 "service", "options",  "user"};
  ListCell* cell = nullptr;
  foreach (cell, options) {
    DefElem* option = lfirst_node(DefElem, cell);
    if (std::ranges::find(address, option->defname) == std::end(address)) continue;
    hash += hash_text(hash_text(0, option->defname), defGetString(option));
  }
  return hash;
}

/// Zero if the mapping is gone.
uint64 hash_mapping(Oid mapping) {
  HeapTuple row = SearchSysCache1(USERMAPPINGOID, ObjectIdGetDatum(mapping));
  if (!HeapTupleIsValid(row)) return 0;
  const Oid server = reinterpret_cast<Form_pg_user_mapping>(GETSTRUCT(row))->umserver;
  bool null = false;
  const Datum options = SysCacheGetAttr(USERMAPPINGOID, row, Anum_pg_user_mapping_umoptions, &null);
  const uint64 hash = hash_address(1, null ? NIL : untransformRelOptions(options));
  ReleaseSysCache(row);
  return hash_address(hash, GetForeignServer(server)->options);
}

bool try_lock(Oid relation, LOCKMODE lock) {
  return pg::call([&] { return ConditionalLockRelationOid(relation, lock); });
}

/// A crash would empty an unlogged heap, and not its catalog.
bool is_logged_table(Oid heap) {
  return pg::call([&] {
    return get_rel_relkind(heap) == RELKIND_RELATION &&
           get_rel_persistence(heap) == RELPERSISTENCE_PERMANENT;
  });
}

/// An index can be dropped, and DROP TYPE ... CASCADE can take a column away.
bool is_intact(const Heap& heap) {
  return OidIsValid(heap.record.key_index) &&
         (OidIsValid(heap.record.primary_key_index) || !heap.has_primary_key()) &&
         heap.all_columns.contains(heap.base_columns);
}

HeapPointer known_heap(Oid heap) {
  const auto found = std::ranges::find_if(
      known_heaps, [&](const HeapPointer& known) { return known->record.heap == heap; });
  return found == known_heaps.end() ? nullptr : *found;
}

/// A definition leaves out lengths and scales, and values were cut or rounded to those of the heap.
bool has_declared_modifiers(const Heap& heap) {
  const std::vector<std::string> names = remote::table_options(heap.record.table).column_names;
  const pg::Table stored(heap.record.heap, AccessShareLock);
  for (auto name = names.begin(); name != names.end(); ++name) {
    const std::size_t own = name - names.begin();
    const int column = heap.repository_columns.at(own);
    // The first column that has a name decides how it is stored.
    if (column < 0 || std::ranges::find(names, *name) != name) continue;
    if (TupleDescAttr(stored.descriptor(), attribute_of(column) - 1)->atttypmod !=
        declared_type(heap.record.table, own).modifier) {
      return false;
    }
  }
  return true;
}

/// What the table's definition would be with none of its columns, with the first, and so on up to
/// all. It is empty if the table or the mapping is gone.
std::vector<std::int64_t> definitions_by_columns(Oid table, Oid mapping) {
  uint64 hash = pg::call([&] { return hash_mapping(mapping); });
  if (hash == 0 || !remote::is_delta_table(table)) return {};
  const remote::TableOptions options = remote::table_options(table);
  for (const std::string& text :
       {options.schema_name, options.table_name, options.partition_by,
        std::to_string(options.depth.value_or(-1)), std::to_string(int{options.columns_apart}),
        std::to_string(static_cast<int>(options.tracking))}) {
    hash = hash_text(hash, text);
  }
  if (const auto fallback = remote::fallback_tracking(options)) {
    hash = hash_text(hash, std::to_string(static_cast<int>(*fallback)));
  }
  std::vector<std::int64_t> definitions{static_cast<std::int64_t>(hash | 1)};
  for (std::size_t i = 0; i < options.column_names.size(); ++i) {
    const Oid type = pg::call([&] { return get_atttype(table, static_cast<AttrNumber>(i + 1)); });
    hash = hash_text(hash + type, options.column_names[i]);
    // Delta 1.0 stored such a column rounded, so its heap must not pass for this one.
    if (pg::call([&] { return pg::exactness_of(type); }) != pg::Exactness::exact) hash += 2;
    definitions.push_back(static_cast<std::int64_t>(hash | 1));
  }
  return definitions;
}

bool has_every_column(const HeapRecord& record) {
  return definition_of(record.table, record.mapping) == record.definition;
}

}  // namespace

std::int64_t definition_of(Oid table, Oid mapping) {
  const std::vector<std::int64_t> definitions = definitions_by_columns(table, mapping);
  return definitions.empty() ? 0 : definitions.back();
}

std::optional<std::size_t> columns_defined(const HeapRecord& record) {
  const std::vector<std::int64_t> definitions =
      definitions_by_columns(record.table, record.mapping);
  const auto found = std::ranges::find(definitions, record.definition);
  if (found == definitions.end()) return std::nullopt;
  return found - definitions.begin();
}

Oid mapping_for(Oid table, Oid user) {
  if (const auto known = known_mappings.find({table, user}); known != known_mappings.end()) {
    return known->second;
  }
  const std::uint64_t invalidations_before = invalidations;
  const Oid mapping =
      pg::call([&] { return GetUserMapping(user, GetForeignTable(table)->serverid)->umid; });
  if (invalidations == invalidations_before) known_mappings[{table, user}] = mapping;
  return mapping;
}

HeapPointer open_heap(Oid heap, LOCKMODE lock) {
  // Taking the lock reads any invalidation that is due.
  if (!try_lock(heap, lock) || is_tampered_with(heap)) return nullptr;
  if (HeapPointer known = known_heap(heap)) return known;

  const std::uint64_t invalidations_before = invalidations;
  const pg::LatestSnapshot snapshot;
  const Catalog catalog(snapshot.get());
  std::optional<HeapRecord> record = catalog.heap(heap);
  if (!record || !OidIsValid(record->table) || !try_lock(record->table, AccessShareLock) ||
      !columns_defined(*record) || !is_logged_table(heap) || !catalog.tick(heap)) {
    return nullptr;
  }
  auto opened = std::make_shared<const Heap>(std::move(*record));
  if (!is_intact(*opened) || !has_declared_modifiers(*opened)) return nullptr;
  if (has_every_column(opened->record) && invalidations == invalidations_before)
    known_heaps.push_back(opened);
  return opened;
}

HeapPointer find_heap(Oid table, Oid mapping) {
  const auto matches = [&](const HeapRecord& record) {
    return record.table == table && record.mapping == mapping;
  };
  const auto known = std::ranges::find_if(known_heaps, matches, &Heap::record);
  if (known != known_heaps.end()) {
    const HeapPointer remembered = *known;
    if (open_heap(remembered->record.heap, AccessShareLock) == remembered) return remembered;
  }
  const pg::LatestSnapshot snapshot;
  for (const HeapRecord& record : Catalog(snapshot.get()).heaps()) {
    // One that lacks columns is not even locked, so that the applier can add them.
    if (!matches(record) || !has_every_column(record)) continue;
    if (HeapPointer heap = open_heap(record.heap, AccessShareLock)) {
      // A database made from a template has a store that nobody has counted.
      if (!std::ranges::binary_search(ledger::heaps(), heap->id())) {
        request_visit(database_of(heap->id()));
      }
      return heap;
    }
  }
  return nullptr;
}

}  // namespace delta::store
