#include "delta/repository/fingerprint.h"

#include "delta/repository/log.h"

extern "C" {
#include "access/htup_details.h"
#include "access/transam.h"
#include "catalog/pg_enum.h"
#include "catalog/pg_trigger.h"
#include "catalog/pg_type.h"
#include "commands/trigger.h"
#include "miscadmin.h"
#include "utils/catcache.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"
#include "utils/typcache.h"
}

namespace delta::repository {
namespace {

constexpr int every_row_change =
    TRIGGER_TYPE_ROW | TRIGGER_TYPE_INSERT | TRIGGER_TYPE_UPDATE | TRIGGER_TYPE_DELETE;

LogTrigger read_trigger(HeapTuple row, TupleDesc columns) {
  const auto* trigger = reinterpret_cast<Form_pg_trigger>(GETSTRUCT(row));
  LogTrigger result{trigger->oid, HeapTupleHeaderGetRawXmin(row->t_data),
                    OidIsValid(trigger->tgparentid)};
  result.enabled_always = trigger->tgenabled == TRIGGER_FIRES_ALWAYS;
  result.always_fires = result.enabled_always && trigger->tgtype == every_row_change &&
                        trigger->tgattr.dim1 == 0 &&
                        heap_attisnull(row, Anum_pg_trigger_tgqual, columns);
  if (trigger->tgnargs > 0) {
    bool is_null = false;
    const Datum arguments = heap_getattr(row, Anum_pg_trigger_tgargs, columns, &is_null);
    result.depth = depth_in(pg::bytes_of(arguments).data());
  }
  return result;
}

void write_labels(Oid type, Record& out, Labels* apart) {
  const Owned<CatCList*, ReleaseCatCacheList> labels(
      pg::call([&] { return SearchSysCacheList1(ENUMTYPOIDNAME, ObjectIdGetDatum(type)); }));
  for (int i = 0; i < labels->n_members; ++i) {
    const auto* label = reinterpret_cast<Form_pg_enum>(GETSTRUCT(&labels->members[i]->tuple));
    if (apart != nullptr) {
      apart->emplace(label->oid, NameStr(label->enumlabel));
      continue;
    }
    out.varint(label->oid);
    out.string(NameStr(label->enumlabel));
  }
}

void write_fields(Oid type, Record& out, Labels* apart) {
  TupleDesc fields = pg::call([&] { return lookup_rowtype_tupdesc_copy(type, -1); });
  for (int i = 0; i < fields->natts; ++i) {
    const auto* field = TupleDescAttr(fields, i);
    out.string(NameStr(field->attname));
    write_type_facts(field->atttypid, out, apart);
  }
}

/// The type of which `type` is a domain, an array, a range or a multirange, if it is one.
Oid inner_type(Oid type) {
  switch (get_typtype(type)) {
    case TYPTYPE_DOMAIN:
      return getBaseType(type);
    case TYPTYPE_RANGE:
      return get_range_subtype(type);
    case TYPTYPE_MULTIRANGE:
      return get_multirange_range(type);
    default:
      return get_element_type(type);
  }
}

}  // namespace

std::optional<LogTrigger> LogTrigger::of(Oid relation, Snapshot snapshot) {
  return named(trigger_name, trigger_function, relation, snapshot);
}

std::optional<LogTrigger> LogTrigger::named(const char* name, const char* function, Oid relation,
                                            Snapshot snapshot) {
  const OpenRelation triggers = open_relation(TriggerRelationId);
  ScanKeyData key = pg::oid_key(Anum_pg_trigger_tgrelid, relation);
  const Owned<SysScanDesc, systable_endscan> scan(pg::call([&] {
    return systable_beginscan(triggers.get(), TriggerRelidNameIndexId, true, snapshot, 1, &key);
  }));
  while (HeapTuple row = pg::call([&] { return systable_getnext(scan.get()); })) {
    const auto* trigger = reinterpret_cast<Form_pg_trigger>(GETSTRUCT(row));
    if (std::strcmp(NameStr(trigger->tgname), name) == 0 &&
        is_own_function(trigger->tgfoid, function)) {
      return read_trigger(row, RelationGetDescr(triggers));
    }
  }
  return std::nullopt;
}

void write_type_facts(Oid type, Record& out, Labels* apart) {
  out.varint(type);
  if (type < FirstNormalObjectId) return;
  const char kind = pg::call([&] {
    check_stack_depth();
    return get_typtype(type);
  });
  if (kind == TYPTYPE_ENUM) {
    write_labels(type, out, apart);
  } else if (kind == TYPTYPE_COMPOSITE) {
    write_fields(type, out, apart);
  } else {
    write_type_facts(pg::call([&] { return inner_type(type); }), out, apart);
  }
}

}  // namespace delta::repository
