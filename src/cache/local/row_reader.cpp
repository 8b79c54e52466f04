#include "delta/cache/local/row_reader.h"

#include <algorithm>

#include "delta/cache/store/view.h"
#include "delta/pg/error.h"

extern "C" {
#include "access/detoast.h"
#include "access/htup_details.h"
}

namespace delta::local {
namespace {

/// Counted from zero, as a tuple's null bitmap is.
constexpr int first_column = store::attribute_of(0) - 1;
static_assert(store::key_attribute == 1 && store::mask_attribute == 2 && first_column == 2);

}  // namespace

RowReader::RowReader(const ScanPlan& plan, TupleDesc heap) : plan_(plan) {
  coverage::ColumnSet needed;
  for (const ColumnPlace& place : plan.columns) needed.add(place.repository_column);
  for (const ConvertedPlace& column : plan.converted) needed.add(column.place.repository_column);
  if (plan.cut) needed.add(plan.cut->column);
  mask_ = needed.mask();

  const int count = needed.empty() ? 0 : needed.members().back() + 1;
  if (first_column + count > heap->natts) {
    throw pg::Error(ERRCODE_INTERNAL_ERROR, "the store lacks a column that the query reads");
  }
  for (int column = 0; column < count; ++column) {
    const FormData_pg_attribute& stored = *TupleDescAttr(heap, first_column + column);
    const auto alignment = static_cast<int>(att_align_nominal(1, stored.attalign));
    const bool is_cut = plan.cut && plan.cut->column == column;
    attributes_.push_back(
        {stored.attlen, static_cast<uint8>(alignment - 1), stored.attbyval, is_cut, -1});
    if (is_cut) cut_ordinal_ = pg::call([&] { return pg::ordinal_for(stored.atttypid); });
  }
  if (plan.cut && cut_ordinal_ == nullptr) {
    throw pg::Error(ERRCODE_INTERNAL_ERROR, "a cut is on a column that has no order");
  }
  for (const ColumnPlace& place : plan.columns) add_place(place);
  for (const auto& [place, declared] : plan.converted) {
    add_place(place);
    conversions_.emplace_back(TupleDescAttr(heap, first_column + place.repository_column)->atttypid,
                              declared);
  }
}

void RowReader::add_place(const ColumnPlace& place) {
  int& first_place = attributes_[place.repository_column].slot_index;
  if (first_place < 0) {
    first_place = place.slot_index;
  } else {
    copies_.emplace_back(first_place, place.slot_index);
  }
}

void RowReader::convert(Datum* values, const bool* nulls) {
  for (std::size_t i = 0; i < conversions_.size(); ++i) {
    const int place = plan_.converted[i].place.slot_index;
    if (!nulls[place]) values[place] = conversions_[i](values[place]);
  }
}

inline bool RowReader::has_key(space::Key key) {
  if (recent_.contains(key)) return true;
  const auto range = std::ranges::upper_bound(plan_.keys, key, {}, &space::Range::end);
  if (range == plan_.keys.end() || key < range->begin) return false;
  recent_ = *range;
  return true;
}

inline bool RowReader::has_columns(const char* mask) const {
  if (VARATT_IS_EXTERNAL(mask) || VARATT_IS_COMPRESSED(mask)) {
    mask = reinterpret_cast<const char*>(PG_DETOAST_DATUM_PACKED(PointerGetDatum(mask)));
  }
  if (VARSIZE_ANY_EXHDR(mask) < mask_.size()) return false;
  const char* present = VARDATA_ANY(mask);
  for (std::size_t i = 0; i < mask_.size(); ++i) {
    if ((mask_[i] & ~present[i]) != 0) return false;
  }
  return true;
}

bool RowReader::read(HeapTupleHeader tuple, Datum* values, bool* nulls) {
  const char* data = reinterpret_cast<const char*>(tuple) + tuple->t_hoff;
  const char* mask = data + sizeof(space::Key);
  if (!has_key(*reinterpret_cast<const space::Key*>(data))) return false;
  if (attributes_.empty()) return true;
  if (!has_columns(mask)) return false;

  const bits8* present = (tuple->t_infomask & HEAP_HASNULL) != 0 ? tuple->t_bits : nullptr;
  const int stored = HeapTupleHeaderGetNatts(tuple);
  std::size_t offset = sizeof(space::Key) + VARSIZE_ANY(mask);
  int number = first_column;
  for (const Attribute& attribute : attributes_) {
    const bool is_null = number >= stored || (present != nullptr && att_isnull(number, present));
    ++number;
    if (is_null) {
      if (attribute.is_cut) return false;
      if (attribute.slot_index >= 0) nulls[attribute.slot_index] = true;
      continue;
    }
    // A varlena with a short header is not aligned, and padding is always zero.
    if (attribute.length != -1 || data[offset] == 0) {
      offset = (offset + attribute.alignment_mask) & ~std::size_t{attribute.alignment_mask};
    }
    const char* field = data + offset;
    offset = att_addlength_pointer(offset, attribute.length, field);
    if (attribute.slot_index < 0 && !attribute.is_cut) continue;

    const Datum value = fetch_att(field, attribute.by_value, attribute.length);
    if (attribute.is_cut && !plan_.cut->interval.contains(cut_ordinal_(value))) return false;
    if (attribute.slot_index >= 0) {
      values[attribute.slot_index] = value;
      nulls[attribute.slot_index] = false;
    }
  }
  for (const auto& [from, to] : copies_) {
    values[to] = values[from];
    nulls[to] = nulls[from];
  }
  if (!conversions_.empty()) pg::entry([&] { convert(values, nulls); });
  return true;
}

void copy_without_toast_pointers(const TupleTableSlot* row, int count, Datum* values, bool* nulls) {
  for (int i = 0; i < count; ++i) {
    values[i] = row->tts_values[i];
    nulls[i] = row->tts_isnull[i];
    if (!nulls[i] && TupleDescAttr(row->tts_tupleDescriptor, i)->attlen == -1 &&
        VARATT_IS_EXTERNAL(values[i])) {
      values[i] = PointerGetDatum(detoast_external_attr(reinterpret_cast<varlena*>(values[i])));
    }
  }
}

}  // namespace delta::local
