// Merges a source's reply into the store.
//
// Backends fetch at the same time, and hold no lock while they wait on the network. So between a
// request and its merge, other replies may have written the same objects, or checked the heap
// through a later tick. Whatever the order, this must hold afterwards: in every snapshot within an
// object's validity, its rows are exactly the repository's rows of its regions. A merge may claim
// less than is true, which costs a pull, but never more.
//
// Several appliers may run, but one at a time writes a heap (claims.h), so each merge sees all that
// came before it.
//
// A reply has only what its request lacked, so it completes just the object that the request saw.
// Each object that it is for carries a stamp with the revision that was seen. If the object has
// been written since, the reply's rows for it are dropped, and it is a bystander like any other.
// If not, it is a target. It is `pulled` if the reply also has the changes to all that it held.
//
// With a change log, a reply at tick T is late if the heap has been checked through a later tick C.
// The changes between T and C were then reported while the object did not have these rows, and
// will not be reported again. Otherwise the reply is on time, and T becomes the checked tick.
//
//      Object      Was       Reply                              Becomes
//   1  target      not held  on time                            Current, from T
//   2  target      not held  late                               Behind since T, from T
//   3  target      Current   on time, and does not name it      as it was
//   4  target      Current   late                               as it was
//   5  target      any       on time, pulled                    Current, from T
//   6  target      Behind    late, pulled                       Behind since T, from T
//   7  target      Current   on time, names it, not pulled      Behind since C, from T
//   8  target      Behind    not pulled                         Behind as it was, from T
//   9  bystander   Current   on time, names it                  Behind since C
//  10  bystander   Behind    on time, names it                  Behind, with more changes
//  11  bystander   any       late, or does not name it          as it was
//
// In 2 and 6 the rows are right at T, and a pull from T brings what was missed. In 3 and 4 the
// object has not changed from the request's tick through T, so old and new rows agree; 3 goes
// before 5. In 7 and 8 its old rows are of one instant and its new rows of another. Its validity
// then begins after it ends, so no query uses it, but the rows are kept: a pull from the older tick
// replaces each one that has changed. In 9, an object whose rows are from T or later already has
// the change, and stays Current.
//
// Lookups and follows bring `found` rows, in objects that the request could not foresee. They are
// sent whole, so they rely on nothing that was held. A bystander therefore becomes a target for
// these rows alone, and one that is not pulled, if they can be dated:
//
//      Was                         Reply               Is treated as
//  12  any                         on time             in 1, 3, 7 or 8
//  13  not held                    late                in 2
//  14  Current, from T or before   late                in 4
//  15  anything else               late                a bystander, so the rows are dropped
//  16  small, and as in 7 or 8     on time, a follow   in 1, after it has been emptied
//
// No row of a Current object, held or not, has changed since the tick from which it is valid. That
// is why 14 is right. In 15 a found row may have changed between T and the tick from which the
// object would next be pulled. A follow comes in a query's last round trip, so 16 gives up a few
// rows that the query does not need, rather than leave the new ones waiting for a pull.
//
// A tick that passes the request's `most_changes` names every object. That is common on a hashed
// curve, and says nothing of any one object. So 10 is left as it was, and the policy is not told.
//
// Partitions come and go without a trace in the log, and a reply tells only how those at T differ
// from those of the versions that it was asked with. It names the objects in which a new one has
// rows, or in which one that has gone may have had some, and a pull discards all but the survivors.
// A partition that came after one version and went before T shows in neither. So an object is no
// target if it would mix rows of different partitions, and a reply is ignored if the heap has been
// checked through other partitions since its request was made.
//
// Without a log there is no tick for the whole heap, so lateness does not matter. Under `tracking
// 'checksum'` a reply has the digest of each target, in the snapshot T of its rows:
//
//   Target                                          Becomes
//   not held, or pulled, which replaces its rows    Matched at T
//   has the digest that it had                      Matched at T
//   has another digest, and got no rows             Mismatched, and valid as it was
//   has another digest, and got rows                Mismatched, and valid at no instant
//
// Under `tracking 'immutable'` every object stays Current.
//
// If the rows cannot be stored, the reply is merged again with no targets. Its tick is still true,
// and a query that ships instead should not have to ask for it again.

#include <algorithm>
#include <limits>
#include <set>

#include "delta/cache/journal/trace.h"
#include "delta/cache/store/apply.h"
#include "delta/cache/store/claims.h"
#include "delta/cache/store/edit.h"
#include "delta/cache/store/handoff.h"
#include "delta/cache/store/heap_files.h"
#include "delta/cache/store/ledger.h"
#include "delta/cache/store/units.h"
#include "delta/cache/store/worker_slots.h"
#include "delta/core/coverage/loose.h"
#include "delta/core/wire/damaged.h"
#include "delta/core/wire/redefinition.h"
#include "delta/pg/activity.h"
#include "delta/pg/role.h"
#include "delta/source/partitions.h"

namespace delta::store {
namespace {

using source::have_same_partitions;
using space::Object;
using Kind = wire::RowGroup::Kind;

constexpr int rows_between_heartbeats = 4096;
const space::RangeSet all_objects{{0, std::numeric_limits<Object>::max()}};

void check_followed(const coverage::Region& region, const Heap& heap) {
  const auto is_sent = [&](const coverage::Cut& cut) {
    return region.columns.contains(cut.column);
  };
  if (!heap.all_columns.contains(region.columns) || !std::ranges::all_of(region.cuts, is_sent) ||
      !heap.description.curve.all_keys().contains(region.keys) ||
      reaches_too_many_objects(heap, region.keys)) {
    throw wire::Damaged("The reply has a region that was not asked for.");
  }
}

/// One table's part of a delivery.
class Merge {
 public:
  Merge(HeapEdit& edit, const wire::TableRequest& request, const wire::TableReply& reply, Tick tick)
      : edit_(edit), heap_(edit.heap()), request_(request), reply_(reply), tick_(std::move(tick)) {
    const Tick& checked = edit.tick().checked;
    late_ = tick_.serial < checked.serial && tick_.version != checked.version;
    read_changes();
  }

  /// Adds the objects that get found rows to those that `table` keeps.
  void store_rows(Delivery::Table& table) {
    accept(table.stamps);
    clear_replaced_rows();
    each_row(false, [&](Kind kind, Row& row) { store(kind, row); });
    hold_wanted();
    hold_followed(table.keep);
    store_found(table.keep);
    for (const auto& [object, regions] : added_) bound_regions(object, regions);
    table.keep = table.keep | space::RangeSet(std::move(found_in_));
  }

  void record_tick() {
    if (!heap_.abilities().change_log) return record_digests();
    for (const auto& [object, target] : targets_) date(object, target);
    if (late_) return;
    for (const auto& [object, rows] : changes_) note_change(object, rows);
    Tick& checked = edit_.tick().checked;
    if (!have_same_partitions(tick_.version, checked.version)) {
      ledger::repartitioned(heap_.id(), tick_.serial);
    }
    if (tick_.serial > checked.serial) {
      checked = tick_;
    } else if (tick_.serial == checked.serial) {
      checked.at = std::max(checked.at, tick_.at);
      // It may be lenient where the other is strict.
      checked.version = tick_.version;
    }
  }

 private:
  struct Target {
    bool is_pulled() const { return stamp != nullptr && stamp->pulled; }

    /// Null if it is a target for found rows alone.
    const Delivery::Stamp* stamp = nullptr;
    bool was_held = false;
    /// It had no rows, and none has been replaced in it: an added row cannot be there already.
    bool blank = false;
  };

  void read_changes() {
    space::RangeSet changed;
    for (const wire::TableReply::Change& change : reply_.changes) {
      const Object object = heap_.tiling.object_of_cell(change.object);
      changes_[object] += static_cast<std::int64_t>(change.rows);
      changed.add({object, object + 1});
    }
    const bool overflowed = reply_.all_changed && request_.most_changes > 0;
    for (const Object object : edit_.read(reply_.all_changed ? all_objects : changed)) {
      if (!overflowed || edit_.object(object).is_current())
        changes_.try_emplace(object, overflowed ? 0 : 1);
    }
    if (overflowed && !late_)
      edit_.tick().changes += static_cast<std::int64_t>(request_.most_changes);
    for (const Object object : edit_.read(heap_.objects(reply_.redefinition.vacated))) {
      changes_.try_emplace(object, 0);
    }
  }

  bool would_mix_partitions(Object object, bool is_pulled) {
    const ObjectRecord& record = edit_.object(object);
    if (record.regions.empty() || !heap_.abilities().change_log) return false;
    const auto* behind = std::get_if<Behind>(&record.freshness);
    const Tick& own = behind != nullptr ? behind->since : edit_.tick().checked;
    if (have_same_partitions(own.version, tick_.version)) return false;
    return late_ || !(is_pulled || (behind == nullptr && !changes_.contains(object)));
  }

  /// Visits the found rows, or all the others.
  void each_row(bool found, const std::function<void(Kind, Row&)>& visit) {
    Row row(heap_);
    int rows = 0;
    for (const wire::RowGroup& group : reply_.groups) {
      if ((group.kind == Kind::found) != found) continue;
      show_life();  // A block may have only a few rows, of a megabyte each.
      pg::next_command();
      edit_.writer();
      row.unpack(group, [&] {
        visit(group.kind, row);
        if (++rows % rows_between_heartbeats == 0) show_life();
      });
    }
  }

  void accept(std::span<const Delivery::Stamp> stamps) {
    space::RangeSet objects;
    for (const Delivery::Stamp& stamp : stamps) objects.add({stamp.object, stamp.object + 1});
    edit_.read(objects);
    for (const Delivery::Stamp& stamp : stamps) {
      const ObjectRecord& record = edit_.object(stamp.object);
      if (record.revision != stamp.revision || would_mix_partitions(stamp.object, stamp.pulled)) {
        continue;
      }
      targets_[stamp.object] = {&stamp, !record.regions.empty(), record.rows == 0};
    }
    wanted_keys_ = coverage::keys_of(request_.wanted);
  }

  /// Without a log and a primary key, changed rows cannot be named, and all are sent again.
  /// The same goes for the rows that may have been in a partition that has gone.
  void clear_replaced_rows() {
    for (const auto& [object, target] : targets_) {
      if (heap_.abilities().change_log ? !heap_.has_primary_key() : target.stamp->pulled) {
        edit_.shrink(object, coverage::outside(edit_.object(object).regions, wanted_keys_));
      } else if (reply_.redefinition.survivors && target.is_pulled()) {
        pg::next_command();
        edit_.writer().trim(edit_.rewrite(object), reply_.redefinition.survivors);
        show_life();
      }
    }
  }

  void store(Kind kind, Row& row) {
    HeapWriter& writer = edit_.writer();
    if (kind == Kind::widened) {
      writer.widen(row, [&](space::Key key) -> ObjectRecord* {
        const Object object = heap_.tiling.object_of(key);
        const bool wanted = wanted_keys_.contains(key) && targets_.contains(object);
        return wanted ? &edit_.rewrite(object) : nullptr;
      });
      return;
    }
    const auto found = targets_.find(heap_.tiling.object_of(row.key()));
    if (found == targets_.end()) return;
    auto& [object, target] = *found;
    if (kind == Kind::removed) {
      if (target.stamp->pulled) writer.remove(row, edit_.rewrite(object));
    } else if (kind == Kind::added && target.blank) {
      writer.insert(row, edit_.rewrite(object));
    } else if (kind == Kind::changed && target.stamp->pulled) {
      target.blank = false;
      writer.replace(row, edit_.rewrite(object));
    } else {
      target.blank = false;
      writer.merge(row, edit_.rewrite(object));
    }
  }

  void hold_wanted() {
    for (const coverage::Region& wanted : request_.wanted) {
      coverage::Cuts cuts = wanted.cuts;
      if (reply_.threshold && request_.top) {
        const wire::TableRequest::Top& top = *request_.top;
        cuts = coverage::narrowed(cuts,
                                  coverage::up_to(top.column, top.descending, *reply_.threshold));
      }
      for (const Object object : heap_.tiling.objects(wanted.keys)) {
        if (!targets_.contains(object)) continue;
        const space::RangeSet keys = wanted.keys.clipped(heap_.tiling.keys_of(object));
        added_[object].push_back({keys, cuts, wanted.columns});
        ObjectRecord& record = edit_.rewrite(object);
        coverage::hold(record.regions, added_[object].back());
        record.value = targets_.at(object).stamp->value;
      }
    }
  }

  /// Whether the object can take found rows. This is 12 to 16 of the table.
  bool admit(Object object, const space::RangeSet& keep) {
    if (targets_.contains(object)) return true;
    if (refused_.contains(object)) return false;
    edit_.read({{object, object + 1}});
    const ObjectRecord& record = edit_.object(object);
    if ((late_ && (!record.is_current() || record.valid_from > tick_.serial)) ||
        would_mix_partitions(object, false)) {
      refused_.insert(object);
      return false;
    }
    if (!late_ && !keep.contains(object) && is_better_emptied(record)) edit_.shrink(object, {});
    targets_[object] = {nullptr, !edit_.object(object).regions.empty()};
    found_in_.push_back({object, object + 1});
    return true;
  }

  bool is_better_emptied(const ObjectRecord& record) const {
    constexpr double few_bytes = 2000;
    if (request_.follows.empty() || record.regions.empty() ||
        (record.is_current() && !changes_.contains(record.object))) {
      return false;
    }
    const double width = heap_.packed_width(coverage::columns_of(record.regions));
    const space::RangeSet keys{heap_.tiling.keys_of(record.object)};
    return static_cast<double>(record.rows) * width <= few_bytes ||
           coverage::covers(coverage::inside(reply_.followed, keys), record.regions);
  }

  void hold_followed(const space::RangeSet& keep) {
    std::map<Object, coverage::Regions> followed;
    for (const coverage::Region& region : reply_.followed) {
      check_followed(region, heap_);
      for (const Object object : heap_.tiling.objects(region.keys)) {
        if (!admit(object, keep)) continue;
        followed[object].push_back(
            {region.keys.clipped(heap_.tiling.keys_of(object)), region.cuts, region.columns});
      }
    }
    for (const auto& [object, regions] : followed) {
      if (!heap_.has_primary_key()) {
        edit_.shrink(object,
                     coverage::outside(edit_.object(object).regions, coverage::keys_of(regions)));
      }
      for (const coverage::Region& region : regions) {
        coverage::hold(edit_.rewrite(object).regions, region);
        added_[object].push_back(region);
      }
    }
  }

  /// A row that no region has goes under a loose one.
  void store_found(const space::RangeSet& keep) {
    std::map<Object, coverage::Region> loose;
    each_row(true, [&](Kind /*found*/, Row& row) {
      const Object object = heap_.tiling.object_of(row.key());
      if (!admit(object, keep)) return;
      ObjectRecord& record = edit_.rewrite(object);
      edit_.writer().merge(row, record);
      const std::optional<coverage::ColumnSet> held = row.held_columns(record.regions);
      if (held && held->contains(row.columns())) return;
      coverage::Region& region = loose[object];
      region.keys.add({row.key(), row.key() + 1});
      region.columns = region.columns | row.columns();
    });
    for (const auto& [object, region] : loose) {
      coverage::hold_loosely(edit_.rewrite(object).regions, heap_.tiling.keys_of(object),
                             region.keys, region.columns);
    }
  }

  /// The `added` ones stay however small they are, since a query is waiting for them. So does
  /// the loose region, which is widened instead.
  void bound_regions(Object object, const coverage::Regions& added) {
    coverage::Regions regions = edit_.object(object).regions;
    if (regions.size() <= max_regions_in_object &&
        coverage::count_ranges(regions) <= max_ranges_in_object) {
      return;
    }
    const coverage::Regions loose = coverage::loose_regions(regions);
    regions = coverage::complete_regions(regions);
    coverage::forget_smallest(regions, max_regions_in_object / 4 * 3, max_ranges_in_object / 4 * 3);
    for (const coverage::Region& region : added) coverage::hold(regions, region);
    coverage::hold_loosely(regions, heap_.tiling.keys_of(object), coverage::keys_of(loose),
                           coverage::columns_of(loose));
    edit_.shrink(object, std::move(regions));
  }

  void record_digests() {
    for (const auto& [object, target] : targets_) {
      if (heap_.has_digests()) record_digest(object, target);
    }
    for (const auto& [object, rows] : changes_) report_change(object, rows);
    edit_.tick().checked = tick_;
  }

  void record_digest(Object object, const Target& target) {
    ObjectRecord& record = edit_.annotate(object);
    const Matched* last = last_match(record.freshness);
    if (target.stamp->pulled || !target.was_held || last == nullptr ||
        last->digest == target.stamp->digest) {
      record.freshness = Matched{target.stamp->digest, tick_.serial, tick_.at};
      record.valid_from = tick_.serial;
      return;
    }
    record.freshness = Mismatched{*last};
    // With rows of two instants, it is valid at none.
    if (record.revision != target.stamp->revision) record.valid_from = coverage::Serial::greatest;
  }

  /// Says as of when an object that got rows is valid.
  void date(Object object, const Target& target) {
    const bool was_current = edit_.object(object).is_current();
    if (target.was_held && was_current && (late_ || !changes_.contains(object))) return;

    ObjectRecord& record = edit_.rewrite(object);
    record.valid_from = std::max(record.valid_from, tick_.serial);
    // Otherwise its rows are now of two instants, and valid at none until it is pulled.
    if (target.was_held && !target.is_pulled()) return;
    if (!late_) {
      record.freshness = Current{};
    } else if (was_current) {
      record.freshness = Behind{tick_};
    } else if (Tick& since = std::get<Behind>(record.freshness).since;
               since.serial < tick_.serial) {
      since = tick_;
    }
  }

  /// To the policy and the trace.
  void report_change(Object object, std::int64_t rows) {
    const ObjectRecord& before = edit_.object(object);
    const bool held = !before.regions.empty();
    const coverage::ColumnSet columns =
        held ? coverage::columns_of(before.regions) : heap_.all_columns;
    for (const int unit : units_for(heap_, columns)) {
      edit_.updates.push_back(
          {{heap_.id(), object, unit}, heap_.byte_cost * pull_bytes(heap_, before, unit, rows)});
    }
    edit_.tick().changes += rows;
    journal::trace_change(heap_.id(), heap_.tiling.keys_of(object), rows);
  }

  void note_change(Object object, std::int64_t rows) {
    if (rows > 0) report_change(object, rows);
    const ObjectRecord& before = edit_.object(object);
    const auto target = targets_.find(object);
    const bool current = target == targets_.end()
                             ? before.valid_from >= tick_.serial && before.is_current()
                             : target->second.is_pulled() || !target->second.was_held;
    if (before.regions.empty() || current) return;
    ObjectRecord& record = edit_.annotate(object);
    if (record.is_current()) record.freshness = Behind{last_good_tick()};
    std::get<Behind>(record.freshness).changes += rows;
  }

  Tick last_good_tick() {
    const Tick& checked = edit_.tick().checked;
    const coverage::Validity known =
        ledger::confirmed(heap_.id(), {checked.serial, checked.serial, checked.at});
    return {checked.version, known.through, known.at};
  }

  HeapEdit& edit_;
  const Heap& heap_;
  const wire::TableRequest& request_;
  const wire::TableReply& reply_;
  Tick tick_;
  bool late_ = false;
  std::map<Object, std::int64_t> changes_;
  std::map<Object, Target> targets_;
  space::RangeSet wanted_keys_;
  /// The regions that each target has gained.
  std::map<Object, coverage::Regions> added_;
  /// The targets that have no stamp, and the objects that could not become such.
  std::vector<space::Range> found_in_;
  std::set<Object> refused_;
};

/// The log may only have been pruned past the version of a long-stale object. Giving that up first
/// spares the rest; if the heap's own version is lost too, the next tick will say so.
void give_up(Edit& edit, const Delivery::Table& table, const wire::TableRequest& request) {
  const bool pulled_older = std::ranges::any_of(
      request.pulls, [&](const auto& pull) { return pull.since != request.since; });
  if (!pulled_older) {
    if (open_heap(table.heap, RowExclusiveLock)) retire_heap(table.heap);
  } else if (HeapEdit* heap = edit.heap(table.heap)) {
    for (const Delivery::Stamp& stamp : table.stamps) {
      heap->read({{stamp.object, stamp.object + 1}});
      if (heap->object(stamp.object).is_stale()) heap->shrink(stamp.object, {});
    }
  }
}

/// Estimates are renewed once half the table may be new.
void describe_if_due(HeapEdit& edit, Oid user) {
  constexpr double few_rows = 1000;
  const Heap& heap = edit.heap();
  const double rows = heap.density.rows(heap.description.curve.all_keys());
  if (static_cast<double>(edit.tick().changes) < std::max(rows / 2, few_rows)) return;
  edit.tick().changes = 0;
  enqueue({Job::Kind::describe, heap.id(), user});
}

bool is_overtaken(HeapEdit& edit, const wire::TableRequest& request) {
  return edit.heap().abilities().change_log &&
         !have_same_partitions(request.since, edit.tick().checked.version);
}

/// Returns the delivery's tables, with all that each must keep.
std::vector<Delivery::Table> merge_all(Edit& edit, const Delivery& delivery,
                                       const wire::SyncRequest& request,
                                       const wire::SyncReply& reply, bool with_rows) {
  std::vector<Delivery::Table> tables = delivery.tables;
  // First, so that no work is lost if the claims cross another applier's.
  for (const Delivery::Table& table : tables) claim(table.heap);
  for (std::size_t i = 0; i < tables.size(); ++i) {
    const wire::TableRequest& asked = request.tables.at(i);
    const wire::TableReply& answer = reply.tables.at(i);
    if (answer.status == wire::TableReply::Status::reset) {
      give_up(edit, tables[i], asked);
      continue;
    }
    HeapEdit* heap = edit.heap(tables[i].heap);
    if (heap == nullptr) continue;
    // The heap may have gained a column since the request was made.
    const std::optional<wire::Outline>& outline = answer.redefinition.outline;
    const bool is_described =
        !outline || wire::change_of_columns(heap->heap().description, *outline).empty();
    if (!is_described || is_overtaken(*heap, asked)) continue;
    heap->user = delivery.user;
    const wire::Version& version = answer.version.empty() ? asked.since : answer.version;
    Merge merge(*heap, asked, answer, {version, reply.serial, delivery.at});
    if (with_rows && answer.status == wire::TableReply::Status::ok) {
      // Unpacking an array of a domain runs the domain's checks.
      const pg::RestrictedRole role(delivery.user);
      merge.store_rows(tables[i]);
    }
    merge.record_tick();
    describe_if_due(*heap, delivery.user);
  }
  return tables;
}

}  // namespace

std::optional<pg::Error> apply(const Delivery& delivery) {
  const pg::Activity activity("storing rows");
  std::vector<Delivery::Table> tables;
  const auto evictable = [&](const policy::Unit& unit) {
    return std::ranges::none_of(tables, [&](const Delivery::Table& table) {
      return table.heap == relation_of(unit.heap) && table.keep.contains(unit.object);
    });
  };
  const auto attempt = [&](bool with_rows) {
    return Edit::run([&](Edit& edit) {
      tables = merge_all(edit, delivery, wire::decode_sync_request(delivery.request),
                         wire::decode_sync_reply(delivery.reply), with_rows);
      if (with_rows) edit.make_room(evictable);
    });
  };
  std::optional<pg::Error> failure = attempt(true);
  if (failure) attempt(false);
  return failure;
}

}  // namespace delta::store
