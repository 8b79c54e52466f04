#include "delta/cache/store/heap_writer.h"

#include "delta/cache/store/handoff.h"
#include "delta/cache/store/survivors.h"
#include "delta/pg/lifetime.h"

extern "C" {
#include "access/htup_details.h"
#include "access/xact.h"
#include "utils/snapmgr.h"
}

namespace delta::store {
namespace {

/// A scan under SnapshotSelf goes on to meet the versions that its own visits write.
bool written_by_this_command(HeapTuple tuple) {
  return TransactionIdIsCurrentTransactionId(HeapTupleHeaderGetXmin(tuple->t_data)) &&
         HeapTupleHeaderGetCmin(tuple->t_data) == GetCurrentCommandId(false);
}

}  // namespace

HeapWriter::HeapWriter(const Heap& heap)
    : heap_(heap),
      table_(heap.record.heap, RowExclusiveLock),
      rows_(table_, show_life),
      found_(heap) {
  if (heap.has_primary_key()) primary_key_ = pg::equality_keys(heap.record.primary_key_index);
}

void HeapWriter::find(const Row& row, const std::function<void(HeapTuple)>& visit) {
  if (!heap_.has_primary_key()) return;
  for (std::size_t i = 0; i < primary_key_.size(); ++i) {
    const int column = heap_.description.primary_key[i];
    if (row.is_null(column)) return;
    primary_key_[i].sk_argument = row.value(column);
  }
  rows_.flush_earlier_commands();
  table_.scan(heap_.record.primary_key_index, primary_key_, SnapshotSelf, [&](HeapTuple tuple) {
    if (written_by_this_command(tuple)) return;
    found_.read(tuple, table_.descriptor());
    visit(tuple);
  });
}

void HeapWriter::insert(Row& row, ObjectRecord& object) {
  object.bytes += rows_.insert(row.values(), row.nulls());
  ++object.rows;
}

void HeapWriter::replace(Row& row, ObjectRecord& object) {
  std::optional<ItemPointerData> old;
  find(row, [&](HeapTuple tuple) {
    if (found_.key() != row.key() || old) return;
    old = tuple->t_self;
    const policy::Bytes size = table_.stored_size(tuple);
    object.bytes -= size;
    dead_bytes_ += size;
  });
  if (old) {
    object.bytes += rows_.update(*old, row.values(), row.nulls());
  } else {
    insert(row, object);
  }
}

void HeapWriter::merge(Row& row, ObjectRecord& object) {
  bool present = false;
  find(row, [&](HeapTuple tuple) {
    if (found_.key() != row.key()) return;
    present = true;
    merge_into(tuple, row, object);
  });
  if (!present) insert(row, object);
}

void HeapWriter::widen(const Row& row, const std::function<ObjectRecord*(space::Key)>& object_of) {
  find(row, [&](HeapTuple tuple) {
    if (ObjectRecord* object = object_of(found_.key())) merge_into(tuple, row, *object);
  });
}

void HeapWriter::remove(const Row& row, ObjectRecord& object) {
  find(row, [&](HeapTuple tuple) {
    if (found_.key() == row.key()) discard(tuple, object);
  });
}

void HeapWriter::trim(ObjectRecord& object, const std::optional<wire::Survivors>& survivors) {
  const space::Range range = heap_.tiling.keys_of(object.object);
  const ScanKeyData keys[] = {pg::bigint_key(1, BTGreaterEqualStrategyNumber, range.begin),
                              pg::bigint_key(1, BTLessStrategyNumber, range.end)};
  rows_.flush();
  pg::Scratch scratch;
  table_.scan(heap_.record.key_index, keys, SnapshotSelf, [&](HeapTuple tuple) {
    const pg::InContext per_row(scratch.reset());
    found_.read(tuple, table_.descriptor());
    const std::optional<coverage::ColumnSet> held = found_.held_columns(object.regions);
    if (!held || !survives(found_, survivors)) {
      discard(tuple, object);
    } else if (!held->contains(found_.columns())) {
      found_.keep(*held);
      update(tuple, found_, object);
    }
  });
}

void HeapWriter::merge_into(HeapTuple tuple, const Row& row, ObjectRecord& object) {
  found_.take(row);
  update(tuple, found_, object);
}

void HeapWriter::update(HeapTuple tuple, Row& row, ObjectRecord& object) {
  const policy::Bytes old_size = table_.stored_size(tuple);
  object.bytes += rows_.update(tuple->t_self, row.values(), row.nulls()) - old_size;
  dead_bytes_ += old_size;
}

void HeapWriter::discard(HeapTuple tuple, ObjectRecord& object) {
  const policy::Bytes size = table_.stored_size(tuple);
  table_.remove(tuple->t_self);
  object.bytes -= size;
  --object.rows;
  dead_bytes_ += size;
}

}  // namespace delta::store
