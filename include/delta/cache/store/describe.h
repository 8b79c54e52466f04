#pragma once

// Gives a foreign table its heap, on first use.

#include <string>

#include "delta/cache/store/heap.h"
#include "delta/source/source.h"
#include "delta/source/turn.h"

namespace delta::store {

/// A table's heap, or why it can have none.
struct HeapOrRefusal {
  HeapPointer heap;
  std::string refusal;
};

/// Asks the repository about `table`. That makes its heap, or renews the heap's estimates.
HeapOrRefusal describe(source::Source& source, Oid table);
/// Has a loader do that for each heap of the table that has been used since the server started.
void describe_soon(Oid table);
/// As `describe`, unless the table has a heap, or this process was refused one a moment ago.
/// It waits until `deadline` for a backend that is asking already. The caller finishes the turn.
HeapOrRefusal ensure_heap(source::Source& source, Oid table, source::Turn& turn,
                          coverage::Moment deadline);

}  // namespace delta::store
