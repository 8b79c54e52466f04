#pragma once

// Gives a table's new rows their entries in all of its indexes, of any kind and on any expression.
// Entries for a B-tree wait, and then go in together and in order, so that each of its pages is
// visited once. No uniqueness is checked.

#include <functional>
#include <vector>

#include "delta/pg/error.h"

extern "C" {
#include "catalog/indexing.h"
#include "executor/tuptable.h"
#include "utils/relcache.h"
}

struct EState;
struct Tuplesortstate;

namespace delta::pg {

class IndexWriter {
 public:
  /// It lives in the current memory context. `progress` is called often during a long flush.
  IndexWriter(Relation table, std::function<void()> progress);
  IndexWriter(const IndexWriter&) = delete;
  IndexWriter& operator=(const IndexWriter&) = delete;
  ~IndexWriter();

  /// The row has been stored at its `tts_tid`. If it is `heap_only`, it needs entries only in the
  /// indexes that summarize pages.
  Ereports<void> add(TupleTableSlot* row, bool heap_only = false);
  /// Until this, a B-tree may lack what was added.
  void flush();

 private:
  Relation table_;
  std::function<void()> progress_;
  MemoryContext memory_ = CurrentMemoryContext;
  CatalogIndexState indexes_;
  EState* executor_;
  /// For each index. Null if nothing waits.
  std::vector<Tuplesortstate*> waiting_;
};

}  // namespace delta::pg
