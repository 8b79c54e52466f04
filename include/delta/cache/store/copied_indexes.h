#pragma once

// Builds and drops the indexes that a heap copies from its repository. They only save time, so
// whenever one is in the way it goes.
//
// Readers never wait for either. An index is in one of pg_index's states:
//
//   ready  valid
//   no     no      Being built, or given up. One that nobody is building is dropped.
//   yes    no      Writers keep it up to date, but rows may still be missing.
//   yes    yes     Plans use it, once their snapshots are all younger than that state.
//
// Whoever builds or drops holds a ShareUpdateExclusiveLock on the heap throughout.

#include <span>
#include <vector>

#include "delta/cache/store/index_registry.h"
#include "delta/pg/error.h"

extern "C" {
#include "nodes/parsenodes.h"
}

namespace delta::store {

struct CopiedIndex {
  Oid index = InvalidOid;
  IndexDigest digest = 0;
  bool is_ready = false;
  bool is_valid = false;
};

/// Whether `name` is that of a copied index, or of the twin that a REINDEX CONCURRENTLY makes.
pg::Ereports<bool> is_copied_name(const char* name);
/// Zero unless it is of the index itself.
pg::Ereports<IndexDigest> digest_in_name(const char* name);
/// The caller has a lock on the heap.
std::vector<CopiedIndex> copied_indexes(Oid heap);
policy::Bytes index_bytes(Oid index);

/// Tells the registry which indexes the heap has.
void announce_indexes(Oid heap);
/// Drops those that were given up, which a rewrite would build again. The caller has an
/// AccessExclusiveLock on the heap.
void drop_invalid_indexes(Oid heap);

/// For a writer that could not lock the heap. An index is defined under a lock that lasts only a
/// moment, so this waits for that. Returns whether the writer has its lock now.
bool await_index_definition(Oid heap);

// The rest are for workers, outside any transaction.

/// `statement` is in the heap's terms, and has been transformed. Nothing happens if the index
/// exists or is resting, or if the files have no room for about `bytes` more.
void build_index(Oid heap, IndexDigest digest, const IndexStmt* statement, policy::Bytes bytes);

/// For a write that failed with `error`. An index's expression may fail on a row that lacks
/// columns or is stale, and a value may be too large for it. So this stops the writing of the
/// heaps' copied indexes, and returns whether there were any. Those that were not at fault are
/// built again when they are wanted.
bool give_up_indexes(std::span<const Oid> heaps, const pg::Error& error);

/// Gives up the heap's least recently used index, to make room. False if it has none.
bool shed_index(Oid heap);

/// Drops the heap's indexes that are unused or were given up. False if it is too busy.
bool drop_spare_indexes(Oid heap);

}  // namespace delta::store
