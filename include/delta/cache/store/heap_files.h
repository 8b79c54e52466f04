#pragma once

// Making and dropping heaps.

#include "delta/cache/store/heap.h"

namespace delta::store {

/// Makes the relations for `record`'s table, mapping and description, and fills in their OIDs. They
/// belong to the extension, so pg_dump leaves them out, and no role has any right to them.
void create_heap(HeapRecord& record);

/// Stores each column that has one of `types` and was not stored. It rewrites no row. The caller
/// has the heap to itself.
void store_columns(const Heap& heap, const std::vector<pg::ColumnType>& types);

/// Indexes each of `keys` that the heap stores and has no index on, and returns whether there was
/// one. It waits briefly for a vacuum, but not for readers.
bool index_unique_keys(const Heap& heap, const std::vector<std::vector<int>>& keys);

/// Takes a heap out of use for good. Its files go once nobody reads them.
void retire_heap(Oid heap);

/// Retires a heap that open_heap refuses though nobody has it locked, and returns whether it did.
bool retire_if_damaged(const HeapRecord& record);

/// The same as retiring, for a heap whose records may be missing or wrong. It waits for the
/// applier.
void disown_heap(Oid heap);

/// Whether this transaction has changed the heap or the catalog by SQL. If it commits, the heap is
/// disowned.
bool is_tampered_with(Oid heap);

/// These two go by the server's catalogs, whatever the store's says.
bool is_heap(Oid relation);
std::vector<Oid> heap_relations();

/// pg_upgrade keeps the OIDs of tables and types, but not those of user mappings. This gives each
/// heap that has lost its mapping to one that reaches the same role at the same repository.
void follow_renumbered_mappings();

/// Drops the heaps that are retired or disowned, or whose table or mapping is gone or redefined.
/// Never waits for a heap: returns false if one of them is still in use.
bool sweep_heaps();

/// Of the heap, its indexes and its TOAST table.
policy::Bytes file_bytes(Oid heap);

/// Takes a heap out of shared memory if this transaction commits.
void forget_at_commit(policy::HeapId heap);

}  // namespace delta::store
