#include "delta/store/pieces.h"

#include <algorithm>

#include "delta/journal/progress.h"
#include "delta/pg/latest_snapshot.h"
#include "delta/store/fetch.h"
#include "delta/store/units.h"

namespace delta::store {
namespace {

/// A piece can be overtaken by another fetch into the same objects.
constexpr int attempts_for_piece = 4;

/// Splits `keys` at the edges of objects.
std::vector<space::RangeSet> pieces_of(const Heap& heap, const space::RangeSet& keys) {
  std::vector<space::RangeSet> pieces(1);
  double rows = 0;
  for (const space::Object object : heap.tiling.objects(keys)) {
    const space::RangeSet part = keys.clipped(heap.tiling.keys_of(object));
    if (rows >= rows_in_piece) {
      pieces.emplace_back();
      rows = 0;
    }
    rows += heap.density.rows(part);
    for (const space::Range& range : part) pieces.back().add(range);
  }
  return pieces;
}

std::optional<pg::Error> fetch_piece(Source& source, const HeapPointer& heap,
                                     const coverage::Regions& wanted, const space::RangeSet& keys,
                                     const space::RangeSet& keep) {
  for (int attempt = 0; attempt <= attempts_for_piece; ++attempt) {
    const pg::LatestSnapshot snapshot;
    const std::optional<Probe> probe = Probe::take(heap, keys, snapshot.get());
    if (!probe) return history_lost();
    const bool current = std::ranges::none_of(
        probe->objects, [&](const ObjectRecord& object) { return heap->is_stale(object); });
    // Rows that keep changing are left to the queries that need them.
    if (coverage::covers(probe->held, wanted) && (attempt > 1 || (attempt > 0 && current))) {
      return std::nullopt;
    }
    if (attempt == attempts_for_piece) break;
    const Order order{&*probe, wanted, keep, true};
    if (std::optional<pg::Error> failure = fetch(source, {&order, 1}).failure) return failure;
  }
  return pg::Error(ERRCODE_T_R_SERIALIZATION_FAILURE, "the store kept changing under the load",
                   "Try again.");
}

}  // namespace

std::optional<pg::Error> fetch_in_pieces(Source& source, const HeapPointer& heap,
                                         const coverage::Regions& wanted) {
  const space::RangeSet keys = coverage::keys_of(wanted);
  if (reaches_too_many_objects(*heap, keys)) {
    return pg::Error(ERRCODE_PROGRAM_LIMIT_EXCEEDED, "the rows lie in too many objects",
                     "Give the table a smaller depth, or load fewer rows.");
  }
  const std::vector<space::RangeSet> pieces = pieces_of(*heap, keys);
  journal::Progress progress(heap->record.table, source.user(), std::ssize(pieces));
  for (const space::RangeSet& piece : pieces) {
    const pg::Traffic before = source.link().traffic();
    std::optional<pg::Error> failure =
        fetch_piece(source, heap, coverage::inside(wanted, piece), piece, keys);
    if (failure) return failure;
    const pg::Traffic after = source.link().traffic();
    progress.finish_piece(after.sent - before.sent + after.received - before.received);
  }
  return std::nullopt;
}

}  // namespace delta::store
