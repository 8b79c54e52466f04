#pragma once

// How large all databases' heaps are and when they were last checked, in shared memory. It can be
// rebuilt from the catalogs.

#include <vector>

#include "delta/core/coverage/validity.h"
#include "delta/core/policy/policy.h"
#include "delta/pg/server.h"

namespace delta::store::ledger {

inline constexpr std::size_t max_heaps = 4096;

struct HeapSize {
  /// Of live rows.
  policy::Bytes rows = 0;
  /// Of the heap's files, with its indexes.
  policy::Bytes files = 0;
  /// Of rows removed since the last vacuum.
  policy::Bytes dead = 0;
  /// How many objects are held.
  std::int64_t objects = 0;
};

/// Enters a heap, or states its size anew. False if there are too many.
bool enter(policy::HeapId heap, const HeapSize& size);
void forget(policy::HeapId heap);
/// In ascending order.
std::vector<policy::HeapId> heaps();

HeapSize size_of(policy::HeapId heap);
/// Of all heaps, and of what is reserved.
HeapSize total();
/// Reserves room for rows that this applier is about to commit, in place of its last reservation.
/// False if that would pass `capacity`.
bool reserve(policy::Bytes growth, policy::Bytes capacity);
bool has_reservations();
/// Records a committed change, and takes its growth out of this applier's reservation.
void record_change(policy::HeapId heap, policy::Bytes growth, policy::Bytes died,
                   policy::Bytes files, std::int64_t more_objects = 0);
void vacuumed(policy::HeapId heap, policy::Bytes files);

/// Work on a heap that is put off for a while after it has failed, or may be in vain.
enum class Work { writing, rewriting, describing };
void put_off(policy::HeapId heap, Work work, coverage::Moment duration);
bool is_put_off(policy::HeapId heap, Work work);

/// The table had no change over `span`. Such ticks are too frequent to be worth a transaction.
void confirm(policy::HeapId heap, const coverage::Validity& span, Oid user);
/// The table's partitions were found changed at `serial`. A tick from an earlier version may find
/// no change though one came and went, so it confirms nothing.
void repartitioned(policy::HeapId heap, coverage::Serial serial);
/// Extends `validity`, that of the heap's objects which are not stale, by what was confirmed.
coverage::Validity confirmed(policy::HeapId heap, coverage::Validity validity);
/// An archive had the table's unique constraints at the end of `span`, and so ever since the heap
/// was made.
void confirm_unique_keys(policy::HeapId heap, const coverage::Validity& span);
coverage::Validity unique_keys_confirmed(policy::HeapId heap);
/// Someone whose mapping leads to the heap, or InvalidOid.
Oid last_user(policy::HeapId heap);

/// The server's history may have begun anew, so no earlier tick of any of its tables counts.
void distrust(Oid server);
coverage::Moment trusted_since(Oid server);

}  // namespace delta::store::ledger
