#pragma once

// Inserts sorted entries into a B-tree, with one descent for each leaf instead of each entry.
//
// Only the plain case is done here: entries that fit into their leaf as it is. Those are placed and
// logged just as the server would, under the same lock, so scans, vacuums and standbys can tell no
// difference. An entry that needs anything more, such as a split, is left to the server.

#include "delta/pg/error.h"

extern "C" {
#include "access/itup.h"
#include "utils/relcache.h"
}

struct Tuplesortstate;

namespace delta::pg {

/// Inserts `first`, which `sorted` has just given, and those after it that go to the same leaf.
/// Returns the next entry, or null after the last. No uniqueness is checked.
Ereports<IndexTuple> merge_into_leaf(Relation index, Relation table, IndexTuple first,
                                     Tuplesortstate* sorted);

}  // namespace delta::pg
