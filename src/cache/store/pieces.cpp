#include "delta/cache/store/pieces.h"

#include <algorithm>
#include <cmath>

#include "delta/cache/journal/progress.h"
#include "delta/cache/store/handoff.h"
#include "delta/cache/store/patience.h"
#include "delta/cache/store/units.h"
#include "delta/pg/clock.h"
#include "delta/pg/latest_snapshot.h"
#include "delta/pg/ordinal.h"
#include "delta/source/turn.h"

namespace delta::store {
namespace {

/// A piece can be overtaken by another fetch into the same objects.
constexpr int attempts_for_piece = 4;
/// Another load fetches a piece, and stores it while it fetches the next.
constexpr int waits_for_piece = 3;
/// A piece may be this much larger than was meant before the repository refuses it.
constexpr double largest_piece = 2 * bytes_in_piece;
/// A refusal costs the repository the work of a piece, so a refused one is cut into many.
constexpr int parts_of_piece = 8;
/// Each object takes the applier a row of its catalog, even if it is empty.
constexpr int objects_in_piece = 4096;

struct Piece {
  space::RangeSet keys;
  /// If the rows under one key are too many, they come in the order of a column. The piece then
  /// has all up to the end of this span, and those before the span are held already.
  std::optional<coverage::Cut> span;
  /// It also has all that come after the span, and those that are NULL in its column.
  bool is_last = true;
  /// No other piece has any of its objects, so the next can be asked for before this is stored.
  bool stands_alone = false;
  /// How often it has been fetched.
  int attempts = 0;
};

/// Splits `keys` at the edges of objects.
std::vector<Piece> pieces_of(const Heap& heap, const space::RangeSet& keys,
                             const coverage::ColumnSet& columns) {
  const double width = std::max(heap.packed_width(columns), heap.heap_width(columns));
  const double most_rows = std::min(rows_in_piece, bytes_in_piece / width);
  std::vector<Piece> pieces(1, {.stands_alone = true});
  double rows = 0;
  int objects = 0;
  for (const space::Object object : heap.tiling.objects(keys)) {
    const space::RangeSet part = keys.clipped(heap.tiling.keys_of(object));
    if (rows >= most_rows || objects == objects_in_piece) {
      pieces.push_back({.stands_alone = true});
      rows = 0;
      objects = 0;
    }
    ++objects;
    rows += heap.density.rows(part);
    for (const space::Range& range : part) pieces.back().keys.add(range);
  }
  return pieces;
}

std::vector<Piece> split_by_objects(const Heap& heap, const Piece& piece) {
  const std::vector<space::Object> objects = heap.tiling.objects(piece.keys);
  const std::size_t step = (objects.size() + parts_of_piece - 1) / parts_of_piece;
  std::vector<Piece> parts;
  for (std::size_t first = 0; first < objects.size(); first += step) {
    const space::Object last = objects[std::min(first + step, objects.size()) - 1];
    parts.push_back({.keys = piece.keys.clipped({heap.tiling.keys_of(objects[first]).begin,
                                                 heap.tiling.keys_of(last).end}),
                     .stands_alone = true});
  }
  return parts;
}

std::vector<Piece> split_by_span(const Piece& piece, const coverage::Cut& span) {
  const auto [low, high] = span.interval;
  std::vector<Piece> parts;
  double from = low;
  for (int part = 1; part < parts_of_piece; ++part) {
    const double to = std::lerp(low, high, static_cast<double>(part) / parts_of_piece);
    if (!(from < to && to < high)) continue;
    parts.push_back({piece.keys, {{span.column, {std::exchange(from, to), to}}}, false});
  }
  parts.push_back({piece.keys, {{span.column, {from, high}}}, piece.is_last});
  return parts;
}

std::vector<Piece> split_by_keys(const Piece& piece) {
  std::vector<Piece> parts;
  const space::Key end = piece.keys.ranges().back().end;
  space::Key from = piece.keys.ranges().front().begin;
  for (const space::Key step = (end - from - 1) / parts_of_piece + 1; from < end; from += step) {
    space::RangeSet keys = piece.keys.clipped({from, from + step});
    if (!keys.empty()) parts.push_back({std::move(keys), piece.span, piece.is_last});
  }
  return parts;
}

class PiecewiseFetch {
 public:
  PiecewiseFetch(source::Source& source, const HeapPointer& heap, const coverage::Regions& wanted,
                 const source::KeyValues& values)
      : source_(source),
        heap_(heap),
        wanted_(wanted),
        values_(values),
        keys_(coverage::keys_of(wanted)) {}

  std::optional<pg::Error> run(double byte_limit) {
    if (reaches_too_many_objects(*heap_, keys_)) {
      return pg::Error(ERRCODE_PROGRAM_LIMIT_EXCEEDED, "the rows lie in too many objects",
                       "Give the table a smaller depth, or load fewer rows.");
    }
    pieces_ = pieces_of(*heap_, keys_, coverage::columns_of(wanted_));
    std::ranges::reverse(pieces_);
    journal::Progress progress(heap_->record.table, source_.user(), std::ssize(pieces_));
    while (!pieces_.empty()) {
      Piece piece = std::move(pieces_.back());
      pieces_.pop_back();
      const bool is_new = piece.attempts == 0;
      const std::int64_t before = link_bytes();
      Receipt receipt = bring(piece, std::clamp(byte_limit, 1.0, largest_piece));
      if (receipt.failure && is_too_large(*receipt.failure) && byte_limit > largest_piece) {
        const std::vector<Piece> parts = split(piece);
        if (parts.size() > 1) {
          pieces_.insert(pieces_.end(), parts.rbegin(), parts.rend());
          progress.add_pieces(std::ssize(parts));
          receipt.failure.reset();
        } else {
          receipt = bring(piece, std::min(byte_limit, largest_reply));
        }
      }
      if (std::optional<pg::Error> failure = await_stored()) return failure;
      if (receipt.failure) return receipt.failure;
      // Another piece follows, and so does a wait for this one.
      if (receipt.undelivered) storing_.emplace(std::move(piece), std::move(*receipt.undelivered));
      if (!is_new) progress.add_pieces(1);
      progress.finish_piece(link_bytes() - before);
      byte_limit -= static_cast<double>(link_bytes() - before);
    }
    turn_.finish();
    return std::nullopt;
  }

  PeerTraffic peers() const { return peers_; }

 private:
  std::int64_t link_bytes() const {
    const pg::Traffic traffic = source_.traffic();
    return traffic.sent + traffic.received;
  }

  /// Rows may share their key, as all do under `partition_by 'none'`. So within an object, a column
  /// is the surer way to part them.
  std::vector<Piece> split(const Piece& piece) {
    if (heap_->tiling.count(piece.keys) > 1) return split_by_objects(*heap_, piece);
    if (const std::optional<coverage::Cut> span = piece.span ? piece.span : whole_span()) {
      if (std::vector<Piece> parts = split_by_span(piece, *span); parts.size() > 1) return parts;
    }
    return !heap_->abilities().key_ranges || piece.keys.empty() ? std::vector<Piece>{}
                                                                : split_by_keys(piece);
  }

  /// The finite values of a column that all wanted regions have and can be cut on.
  std::optional<coverage::Cut> whole_span() {
    if (std::exchange(asked_for_span_, true) || !heap_->has_primary_key()) return whole_span_;
    std::vector<int> columns = heap_->description.primary_key;
    std::ranges::copy(heap_->all_columns.members(), std::back_inserter(columns));
    const auto column = std::ranges::find_if(columns, [&](int number) {
      const auto has_it = [&](const coverage::Region& r) { return r.columns.contains(number); };
      return std::ranges::all_of(wanted_, has_it) &&
             pg::call([&] { return pg::ordinal_for(heap_->types[number].type); }) != nullptr;
    });
    if (column == columns.end()) return std::nullopt;
    return whole_span_ = {
               *column,
               source_.for_kind(*heap_->kind).extent(heap_->source_table(values_), *column)};
  }

  coverage::Regions wanted_of(const Piece& piece) const {
    coverage::Regions wanted = coverage::inside(wanted_, piece.keys);
    for (coverage::Region& region : wanted) {
      if (piece.is_last) break;
      region.cuts = coverage::narrowed(
          region.cuts, coverage::up_to(piece.span->column, false, piece.span->interval.high));
    }
    return wanted;
  }

  std::optional<Probe> probe_of(const Piece& piece, Snapshot snapshot) const {
    std::optional<Probe> probe = Probe::take(heap_, piece.keys, snapshot);
    if (probe && !values_.empty()) probe->mean(values_);
    return probe;
  }

  /// Rows that keep changing are left to the queries that need them.
  bool is_done(const Piece& piece, const Probe& probe) const {
    const bool current = std::ranges::none_of(probe.objects, &ObjectRecord::is_stale);
    return piece.attempts > (current ? 0 : 1) && coverage::covers(probe.held, wanted_of(piece));
  }

  /// Waits for another process that is bringing the piece, or else lets others wait for this one.
  bool waits_for_another(const Piece& piece, coverage::Moment looked_at) {
    coverage::Regions regions = wanted_of(piece);
    if (storing_) std::ranges::move(wanted_of(storing_->piece), std::back_inserter(regions));
    std::vector<coverage::Want> wants;
    for (coverage::Region& region : regions) {
      wants.push_back(
          coverage::Want::part(coverage::Want::Kind::rows, {heap_->id()}, std::move(region)));
    }
    const source::Turn::Outcome outcome =
        turn_.take(wants, {.looked_at = looked_at, .deadline = Patience::deadline()});
    turn_.begin();
    return outcome != source::Turn::Outcome::go_ahead;
  }

  /// Until the piece is done, or has failed, or has a reply that is left to deliver.
  Receipt bring(Piece& piece, double byte_limit) {
    for (int waits = 0;;) {
      const coverage::Moment looked_at = pg::monotonic_now();
      const pg::LatestSnapshot snapshot;
      const std::optional<Probe> probe = probe_of(piece, snapshot.get());
      if (!probe) return {history_lost()};
      if (is_done(piece, *probe)) return {};
      if (piece.attempts == attempts_for_piece) {
        return {pg::Error(ERRCODE_T_R_SERIALIZATION_FAILURE,
                          "the store kept changing under the load", "Try again.")};
      }
      if (waits < waits_for_piece && !coverage::covers(probe->held, wanted_of(piece)) &&
          waits_for_another(piece, looked_at)) {
        ++waits;
        continue;
      }
      FetchOrder order{
          &*probe, wanted_of(piece), keys_, true, {}, static_cast<std::uint64_t>(byte_limit)};
      order.delivers_itself = piece.stands_alone && piece.attempts == 0 && !pieces_.empty();
      Receipt receipt = fetch(source_, {&order, 1});
      peers_ += receipt.peers;
      if (receipt.failure) return receipt;
      ++piece.attempts;
      if (receipt.undelivered) return receipt;
    }
  }

  /// Waits for the piece that is being stored, if any. One that was overtaken is put back.
  std::optional<pg::Error> await_stored() {
    if (!storing_) return std::nullopt;
    std::optional<pg::Error> failure = storing_->handover.wait();
    Piece piece = std::move(storing_->piece);
    storing_.reset();
    if (failure) {
      note_failed_delivery(*heap_, *failure);
      return failure;
    }
    const std::optional<Probe> probe = probe_of(piece, pg::LatestSnapshot().get());
    if (!probe || !is_done(piece, *probe)) pieces_.push_back(std::move(piece));
    return std::nullopt;
  }

  struct Storing {
    Storing(Piece piece, const Batch& delivery) : piece(std::move(piece)), handover(delivery) {}
    Piece piece;
    Handover handover;
  };

  source::Source& source_;
  const HeapPointer& heap_;
  const coverage::Regions& wanted_;
  const source::KeyValues& values_;
  space::RangeSet keys_;
  /// The next one is at the back.
  std::vector<Piece> pieces_;
  std::optional<Storing> storing_;
  source::Turn turn_;
  PeerTraffic peers_;
  bool asked_for_span_ = false;
  std::optional<coverage::Cut> whole_span_;
};

}  // namespace

Receipt fetch_in_pieces(source::Source& source, const HeapPointer& heap,
                        const coverage::Regions& wanted, double byte_limit,
                        const source::KeyValues& values) {
  PiecewiseFetch pieces(source, heap, wanted, values);
  return {.failure = pieces.run(byte_limit), .peers = pieces.peers()};
}

}  // namespace delta::store
