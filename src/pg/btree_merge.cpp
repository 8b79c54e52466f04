#include "delta/pg/btree_merge.h"

#include <cstring>

extern "C" {
#include "access/nbtree.h"
#include "access/nbtxlog.h"
#include "access/xloginsert.h"
#include "miscadmin.h"
#include "storage/bufmgr.h"
#include "utils/rel.h"
#include "utils/tuplesort.h"
}

namespace delta::pg {
namespace {

/// Well below the third of a page at which the server refuses an entry.
constexpr Size largest_plain_entry = BLCKSZ / 8;
/// The records of so many entries are about as long as an image of their page.
constexpr int entries_worth_an_image = 100;

/// The entries for one leaf. They are gathered first, since comparing may fail, and a page that is
/// half changed must not be left behind.
struct LeafAdditions {
  PGAlignedBlock entries;
  /// Where each goes, once those before it are in.
  OffsetNumber offsets[MaxIndexTuplesPerPage];
  int count = 0;
  Size bytes = 0;
};

Buffer lock_leaf(Relation index, [[maybe_unused]] Relation table, BTScanInsert key) {
  Buffer leaf = InvalidBuffer;
#if PG_VERSION_NUM >= 170000
  _bt_freestack(_bt_search(index, table, key, &leaf, BT_WRITE));
#elif PG_VERSION_NUM >= 160000
  _bt_freestack(_bt_search(index, table, key, &leaf, BT_WRITE, nullptr));
#else
  _bt_freestack(_bt_search(index, key, &leaf, BT_WRITE, nullptr));
#endif
  return leaf;
}

void aim_at(BTScanInsert key, Relation index, IndexTuple entry) {
  key->scantid = &entry->t_tid;
  for (int i = 0; i < key->keysz; ++i) {
    ScanKey column = &key->scankeys[i];
    bool is_null = false;
    column->sk_argument = index_getattr(entry, i + 1, RelationGetDescr(index), &is_null);
    column->sk_flags = (column->sk_flags & ~SK_ISNULL) | (is_null ? SK_ISNULL : 0);
  }
}

/// The first offset from `low` on whose entry is greater than `key`. Invalid if the key lies within
/// an entry that lists several rows, which would have to be split.
OffsetNumber place_in_leaf(Relation index, BTScanInsert key, Page page, OffsetNumber low) {
  auto high = OffsetNumberNext(PageGetMaxOffsetNumber(page));
  while (low < high) {
    const auto middle = static_cast<OffsetNumber>((low + high) / 2);
    const int32 order = _bt_compare(index, key, page, middle);
    if (order == 0) return InvalidOffsetNumber;
    if (order > 0) {
      low = OffsetNumberNext(middle);
    } else {
      high = middle;
    }
  }
  return low;
}

/// Returns the first entry that it did not take.
IndexTuple gather_for_leaf(Relation index, BTScanInsert key, Page page, IndexTuple entry,
                           Tuplesortstate* sorted, LeafAdditions& additions) {
  const auto* leaf = reinterpret_cast<BTPageOpaque>(PageGetSpecialPointer(page));
  const Size room = PageGetExactFreeSpace(page);
  OffsetNumber offset = P_FIRSTDATAKEY(leaf);
  for (; entry != nullptr; entry = tuplesort_getindextuple(sorted, true)) {
    const Size size = MAXALIGN(IndexTupleSize(entry));
    const Size needed = additions.bytes + size + (additions.count + 1) * sizeof(ItemIdData);
    if (size > largest_plain_entry || needed > room) break;
    aim_at(key, index, entry);
    if (!P_RIGHTMOST(leaf) && _bt_compare(index, key, page, P_HIKEY) > 0) break;
    offset = place_in_leaf(index, key, page, offset);
    if (offset == InvalidOffsetNumber) break;
    std::memcpy(additions.entries.data + additions.bytes, entry, IndexTupleSize(entry));
    additions.offsets[additions.count] = offset + additions.count;
    additions.bytes += size;
    ++additions.count;
  }
  return entry;
}

void log_entry(Buffer leaf, char* entry, Size size, OffsetNumber offset) {
  xl_btree_insert record{offset};
  XLogBeginInsert();
  XLogRegisterData(reinterpret_cast<char*>(&record), SizeOfBtreeInsert);
  XLogRegisterBuffer(0, leaf, REGBUF_STANDARD);
  XLogRegisterBufData(0, entry, static_cast<int>(size));
  const XLogRecPtr end = XLogInsert(RM_BTREE_ID, XLOG_BTREE_INSERT_LEAF);
  PageSetLSN(BufferGetPage(leaf), end);
}

void add_to_leaf(Relation index, Buffer leaf, LeafAdditions& additions) {
  const bool logged = RelationNeedsWAL(index);
  const bool as_image = additions.count >= entries_worth_an_image;
  char* entry = additions.entries.data;
  START_CRIT_SECTION();
  MarkBufferDirty(leaf);
  for (int i = 0; i < additions.count; ++i) {
    const Size size = IndexTupleSize(reinterpret_cast<IndexTuple>(entry));
    const OffsetNumber offset = additions.offsets[i];
    if (PageAddItem(BufferGetPage(leaf), entry, size, offset, false, false) != offset) {
      elog(PANIC, "could not add an entry to index \"%s\"", RelationGetRelationName(index));
    }
    if (logged && !as_image) log_entry(leaf, entry, size, offset);
    entry += MAXALIGN(size);
  }
  if (logged && as_image) log_newpage_buffer(leaf, /*page_std=*/true);
  END_CRIT_SECTION();
}

}  // namespace

IndexTuple merge_into_leaf(Relation index, Relation table, IndexTuple first,
                           Tuplesortstate* sorted) {
  BTScanInsert key = _bt_mkscankey(index, first);
  // An index from before PostgreSQL 12 does not order equal entries.
  if (key->heapkeyspace) {
    LeafAdditions additions;
    const Buffer leaf = lock_leaf(index, table, key);
    IndexTuple next = gather_for_leaf(index, key, BufferGetPage(leaf), first, sorted, additions);
    if (additions.count > 0) add_to_leaf(index, leaf, additions);
    _bt_relbuf(index, leaf);
    if (additions.count > 0) return next;
  }
  _bt_doinsert(index, first, UNIQUE_CHECK_NO, false, table);
  return tuplesort_getindextuple(sorted, true);
}

}  // namespace delta::pg
