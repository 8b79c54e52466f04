// The trigger on published tables. It fires for each row, since statement triggers miss logical
// replication and writes aimed at a partition.

#include "delta/pg/lifetime.h"
#include "delta/repository/log.h"
#include "delta/repository/relation_memo.h"

extern "C" {
#include "commands/trigger.h"
#include "utils/datum.h"
}

namespace delta::repository {
namespace {

/// The attributes whose stored bytes differ. An untouched TOASTed value keeps its pointer.
AttributeMask differences(TupleTableSlot* before, TupleTableSlot* after) {
  slot_getallattrs(before);
  slot_getallattrs(after);
  AttributeMask mask = 0;
  for (int i = 0; i < before->tts_tupleDescriptor->natts; ++i) {
    const auto* column = TupleDescAttr(before->tts_tupleDescriptor, i);
    const bool same = before->tts_isnull[i] || after->tts_isnull[i]
                          ? before->tts_isnull[i] == after->tts_isnull[i]
                          : datumIsEqual(before->tts_values[i], after->tts_values[i],
                                         column->attbyval, column->attlen);
    if (!same) mask |= mask_of(i + 1);
  }
  return mask;
}

/// Logs the changes to one table or partition.
class Recorder {
 public:
  Recorder(Relation table, LogLayout layout, int depth)
      : table_{RelationGetRelid(table), layout.tag, layout.key.curve.shift(depth)},
        layout_(std::move(layout)),
        key_(layout_.key, table) {
    for (const AttrNumber attribute : layout_.key.attributes) naming_ |= mask_of(attribute);
    for (const auto& attribute : layout_.primary_key) naming_ |= mask_of(attribute.number);
  }

  void record(const TriggerData& event) const {
    if (TRIGGER_FIRED_BY_INSERT(event.tg_event)) {
      log(Change::Kind::inserted, event.tg_trigslot);
    } else if (TRIGGER_FIRED_BY_DELETE(event.tg_event)) {
      log(Change::Kind::deleted, event.tg_trigslot);
    } else {
      record_update(event.tg_trigslot, event.tg_newslot);
    }
  }

 private:
  void record_update(TupleTableSlot* before, TupleTableSlot* after) const {
    const AttributeMask changed = pg::call([&] { return differences(before, after); });
    if ((changed & naming_) != 0 &&
        (key_of(before) != key_of(after) ||
         layout_.primary_key_of(before) != layout_.primary_key_of(after))) {
      log(Change::Kind::deleted, before);
      log(Change::Kind::inserted, after);
    } else if (changed != 0) {
      log(Change::Kind::updated, after, changed);
    }
  }

  space::Key key_of(TupleTableSlot* row) const {
    return pg::call([&] { return key_.of_row(row); });
  }

  void log(Change::Kind kind, TupleTableSlot* row, AttributeMask changed = 0) const {
    log_change(table_, {kind, key_of(row), layout_.primary_key_of(row), changed});
  }

  LoggedTable table_;
  LogLayout layout_;
  KeyFunction key_;
  AttributeMask naming_ = 0;  ///< The attributes that make up the key and the primary key.
};

/// By table and depth.
using Recorders = RelationMemo<std::pair<Oid, int>, Recorder>;

/// Null for a table that has lost its key index. Such a table is not served, and may be written.
const Recorders::Pointer& recorder_for(FmgrInfo* call, const TriggerData& event) {
  static Recorders recorders;
  if (call->fn_extra == nullptr) {
    Relation table = event.tg_relation;
    const int depth = event.tg_trigger->tgnargs > 0 ? depth_in(event.tg_trigger->tgargs[0]) : 0;
    const auto make = [&]() -> Recorders::Pointer {
      std::optional<LogLayout> layout = LogLayout::of(table);
      return layout ? std::make_shared<const Recorder>(table, std::move(*layout), depth) : nullptr;
    };
    call->fn_extra = pg::make_in<Recorders::Pointer>(
        call->fn_mcxt, recorders.get({RelationGetRelid(table), depth}, make));
  }
  return *static_cast<Recorders::Pointer*>(call->fn_extra);
}

}  // namespace

DELTA_WRITER_FUNCTION(delta_log_change) {
  const auto* event = reinterpret_cast<TriggerData*>(fcinfo->context);
  if (!CALLED_AS_TRIGGER(fcinfo) || !TRIGGER_FIRED_AFTER(event->tg_event) ||
      !TRIGGER_FIRED_FOR_ROW(event->tg_event)) {
    throw pg::Error(ERRCODE_E_R_I_E_TRIGGER_PROTOCOL_VIOLATED,
                    "delta.log_change must be fired after each row",
                    "Let delta.publish create the trigger.");
  }
  if (const auto& recorder = recorder_for(fcinfo->flinfo, *event)) {
    recorder->record(*event);
  } else {
    // No layout has this tag, so caches reset should the index be made again.
    log_change({RelationGetRelid(event->tg_relation)}, {});
  }
  return PointerGetDatum(nullptr);
}

}  // namespace delta::repository
