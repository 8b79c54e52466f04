// Finds tuples through an index: by key, by position or by a unique key.

#include <algorithm>
#include <array>
#include <optional>

#include "delta/cache/footprint/scan_filter.h"
#include "delta/cache/local/tuples.h"
#include "delta/cache/planner/tree.h"
#include "delta/cache/store/view.h"
#include "delta/core/space/cover.h"
#include "delta/pg/index_scan.h"
#include "delta/pg/lifetime.h"
#include "delta/pg/ordinal.h"
#include "delta/pg/position.h"

extern "C" {
#include "access/genam.h"
#include "access/relscan.h"
#include "access/tableam.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "utils/array.h"
#include "utils/fmgroids.h"
#include "utils/rel.h"
}

namespace delta::local {
namespace {

/// What the searches of an index share.
class Indexed : public Tuples {
 public:
  Indexed(const ScanPlan& plan, CustomScanState* node, Relation heap, int key_count) {
    EState* estate = node->ss.ps.state;
    pg::call([&] {
      index_ = index_open(plan.index, AccessShareLock);
      scan_ = pg::begin_index_scan(heap, index_, estate->es_snapshot, key_count);
      slot_ = table_slot_create(heap, &estate->es_tupleTable);
      keys_ = static_cast<ScanKey>(palloc0(sizeof(ScanKeyData) * key_count));
      context_ = CreateExprContext(estate);
    });
  }

  pg::Ereports<void> end() override {
    ExecClearTuple(slot_);
    index_endscan(scan_);
    index_close(index_, AccessShareLock);
  }

 protected:
  void search() { index_rescan(scan_, keys_, scan_->numberOfKeys, nullptr, 0); }

  HeapTuple next_match() {
    if (!index_getnext_slot(scan_, ForwardScanDirection, slot_)) return nullptr;
    return reinterpret_cast<BufferHeapTupleTableSlot*>(slot_)->base.tuple;
  }

  /// Of a row that a search has found before.
  HeapTuple fetch_again(ItemPointerData row) {
    if (!table_tuple_fetch_row_version(scan_->heapRelation, &row, scan_->xs_snapshot, slot_)) {
      elog(ERROR, "a row of the store has vanished from its snapshot");
    }
    return reinterpret_cast<BufferHeapTupleTableSlot*>(slot_)->base.tuple;
  }

  Relation index_ = nullptr;
  ScanKey keys_ = nullptr;
  /// For values that must last from one start to the next.
  ExprContext* context_ = nullptr;

 private:
  IndexScanDesc scan_ = nullptr;
  TupleTableSlot* slot_ = nullptr;
};

class KeyRanges : public Indexed {
 public:
  KeyRanges(const ScanPlan& plan, CustomScanState* node, Relation heap)
      : Indexed(plan, node, heap, 2) {
    pg::call([&] {
      ScanKeyInit(&keys_[0], 1, BTGreaterEqualStrategyNumber, F_INT8GE, 0);
      ScanKeyInit(&keys_[1], 1, BTLessStrategyNumber, F_INT8LT, 0);
    });
    if (plan.access == Access::key_ranges) aim_at(plan.keys, plan.keys_per_row);
  }

  pg::Ereports<void> start() override {
    searches_ = 0;
    searching_ = false;
    rows_ = 0;
  }

  pg::Ereports<HeapTuple> next() override {
    for (;;) {
      if (HeapTuple tuple = searching_ ? next_match() : nullptr) {
        ++rows_;
        return tuple;
      }
      searching_ = searches_ < ranges_.size();
      if (!searching_) return nullptr;
      keys_[0].sk_argument = Int64GetDatum(ranges_[searches_].begin);
      keys_[1].sk_argument = Int64GetDatum(ranges_[searches_].end);
      ++searches_;
      search();
    }
  }

 protected:
  void aim_at(const space::RangeSet& keys, double keys_per_row) {
    find_ranges_to_search(keys, keys_per_row, ranges_);
  }

  std::vector<space::Range> ranges_;
  /// Since the last start.
  std::size_t searches_ = 0;
  std::size_t rows_ = 0;

 private:
  bool searching_ = false;
};

class ByPosition final : public KeyRanges {
 public:
  ByPosition(const ScanPlan& plan, CustomScanState* node, Relation heap)
      : KeyRanges(plan, node, heap),
        plan_(plan),
        filter_(scan_of(node).custom_exprs, static_cast<int>(scan_of(node).scan.scanrelid)) {
    for (Node* input : filter_.inputs()) {
      inputs_.push_back(pg::call([&] {
        return Input{ExecInitExpr(reinterpret_cast<Expr*>(input), &node->ss.ps),
                     pg::ordinal_for(exprType(input))};
      }));
    }
  }

  pg::Ereports<void> start() override {
    ResetExprContext(context_);
    pg::entry([&] {
      learn_density();
      const space::Filter filter = filter_.filter(input_values());
      const space::RangeSet keys = plan_.keys_for(filter, 0.3);
      const bool listed = keys.contains(space::stray_key) && list_strays(filter);
      strays_left_ = listed ? strays_->size() : 0;
      aim_at(listed ? keys.clipped(plan_.curve.real_keys()) : keys, plan_.keys_per_row);
    });
    KeyRanges::start();
  }

  pg::Ereports<HeapTuple> next() override {
    return strays_left_ > 0 ? fetch_again((*strays_)[--strays_left_]) : KeyRanges::next();
  }

 private:
  struct Input {
    ExprState* expression;
    pg::Ordinal ordinal;
  };

  static const CustomScan& scan_of(CustomScanState* node) {
    return *castNode(CustomScan, node->ss.ps.plan);
  }

  std::vector<footprint::Value> input_values() const {
    const pg::InContext scope(context_->ecxt_per_tuple_memory);
    std::vector<footprint::Value> values;
    for (const Input& input : inputs_) {
      bool is_null = false;
      const double ordinal = pg::call([&] {
        const Datum value = ExecEvalExpr(input.expression, context_, &is_null);
        return is_null ? 0 : input.ordinal(value);
      });
      values.push_back(is_null ? footprint::null_value() : footprint::number(ordinal));
    }
    return values;
  }

  /// Every cone reaches the stray key, where most rows have a NULL position and match none. So
  /// the others are listed once, for all outer rows. False if the list does not serve `filter`.
  bool list_strays(const space::Filter& filter) {
    std::vector<int> not_null;
    for (const auto& [column, place] : plan_.columns) {
      if (std::ranges::count(plan_.position, place) > 0 && !space::may_pass_null(filter, place)) {
        not_null.push_back(store::attribute_of(column));
      }
    }
    if (strays_) return not_null == not_null_;
    not_null_ = std::move(not_null);
    strays_.emplace();
    aim_at({{space::stray_key, space::stray_key + 1}}, 0);
    pg::call([&] {
      KeyRanges::start();
      while (HeapTuple tuple = KeyRanges::next()) {
        CHECK_FOR_INTERRUPTS();
        const auto is_null = [&](int attribute) {
          return heap_attisnull(tuple, attribute, nullptr);
        };
        if (std::ranges::none_of(not_null_, is_null)) strays_->push_back(tuple->t_self);
      }
    });
    return true;
  }

  /// The plan's estimate is a mean, and the rows may be crowded into a small part of the keys.
  void learn_density() {
    if (rows_ < 32) return;
    double keys = 0;
    for (const space::Range& range : ranges_) keys += static_cast<double>(range.end - range.begin);
    plan_.keys_per_row = std::min(plan_.keys_per_row, keys / static_cast<double>(rows_));
  }

  ScanPlan plan_;
  footprint::ScanFilter filter_;
  std::vector<Input> inputs_;
  /// The stray rows that have no NULL in the heap's attributes `not_null_`.
  std::optional<std::vector<ItemPointerData>> strays_;
  std::vector<int> not_null_;
  std::size_t strays_left_ = 0;
};

/// Reads the keys of the rows whose position equals the values of the node's expressions.
class ByPositionValues final : public KeyRanges {
 public:
  ByPositionValues(const ScanPlan& plan, CustomScanState* node, Relation heap)
      : KeyRanges(plan, node, heap), plan_(plan), values_(plan.index_conditions.size()) {
    std::vector<Oid> types;
    for (const IndexCondition& condition : plan.index_conditions) {
      types.push_back(condition.value_type);
    }
    position_of_ = {plan.curve, types};
    expressions_ = pg::call([&] {
      return ExecInitExprList(castNode(CustomScan, node->ss.ps.plan)->custom_exprs, &node->ss.ps);
    });
  }

  pg::Ereports<void> start() override {
    ResetExprContext(context_);
    pg::entry([&] {
      const pg::InContext scope(context_->ecxt_per_tuple_memory);
      double combinations = 1;
      for (int column = 0; column < std::ssize(values_); ++column) {
        evaluate(column);
        combinations *= static_cast<double>(values_[column].size());
      }
      // Lists on several columns can multiply to far more keys than the scan has rows.
      const double rows = static_cast<double>(plan_.keys.measure()) / plan_.keys_per_row;
      if (combinations > std::max(rows, 1000.0)) {
        aim_at(plan_.keys, plan_.keys_per_row);
      } else {
        aim_at(keys_of_values(static_cast<std::size_t>(combinations)), 0);
      }
    });
    KeyRanges::start();
  }

 private:
  /// NULL equals nothing, so it is left out.
  void evaluate(int column) {
    std::vector<Datum>& values = values_[column];
    values.clear();
    bool is_null = false;
    const Datum value = pg::call([&] {
      return ExecEvalExpr(list_nth_node(ExprState, expressions_, column), context_, &is_null);
    });
    if (is_null) return;
    if (!plan_.index_conditions[column].is_array) return values.push_back(value);
    ArrayIterator members =
        pg::call([&] { return array_create_iterator(DatumGetArrayTypeP(value), 0, nullptr); });
    for (Datum member = 0; pg::call([&] { return array_iterate(members, &member, &is_null); });) {
      if (!is_null) values.push_back(member);
    }
  }

  space::RangeSet keys_of_values(std::size_t combinations) const {
    std::vector<space::Range> keys;
    for (std::size_t combination = 0; combination < combinations; ++combination) {
      std::array<Datum, space::max_dimensions> chosen{};
      std::size_t rest = combination;
      for (std::size_t column = 0; column < values_.size(); ++column) {
        chosen.at(column) = values_[column][rest % values_[column].size()];
        rest /= values_[column].size();
      }
      const space::Key key = plan_.curve.key(pg::call([&] {
        CHECK_FOR_INTERRUPTS();
        return position_of_([&](int column) { return NullableDatum{chosen[column], false}; });
      }));
      if (plan_.keys.contains(key)) keys.push_back({key, key + 1});
    }
    return space::RangeSet(std::move(keys));
  }

  const ScanPlan& plan_;
  pg::PositionReader position_of_;
  List* expressions_ = NIL;
  /// For each column of the position.
  std::vector<std::vector<Datum>> values_;
};

class ByUniqueKey final : public Indexed {
 public:
  ByUniqueKey(const ScanPlan& plan, CustomScanState* node, Relation heap)
      : Indexed(plan, node, heap, static_cast<int>(plan.index_conditions.size())),
        conditions_(plan.index_conditions) {
    pg::call([&] {
      values_ =
          ExecInitExprList(castNode(CustomScan, node->ss.ps.plan)->custom_exprs, &node->ss.ps);
      ScanKey key = keys_;
      for (const IndexCondition& condition : conditions_) {
        ScanKeyEntryInitialize(
            key++, 0, condition.index_column, condition.strategy, condition.value_type,
            index_->rd_indcollation[condition.index_column - 1], condition.function, 0);
      }
    });
  }

  pg::Ereports<void> start() override {
    ResetExprContext(context_);
    for (int i = 0; i < list_length(values_); ++i) {
      bool is_null = false;
      keys_[i].sk_argument =
          ExecEvalExprSwitchContext(list_nth_node(ExprState, values_, i), context_, &is_null);
      keys_[i].sk_flags =
          (is_null ? SK_ISNULL : 0) | (conditions_[i].is_array ? SK_SEARCHARRAY : 0);
    }
    search();
  }
  pg::Ereports<HeapTuple> next() override { return next_match(); }

 private:
  const std::vector<IndexCondition>& conditions_;
  List* values_ = NIL;
};

}  // namespace

Tuples* searched_tuples(const ScanPlan& plan, CustomScanState* node, Relation heap) {
  if (plan.access == Access::index_plan) return planned_tuples(plan, node);
  MemoryContext memory = node->ss.ps.state->es_query_cxt;
  if (plan.access == Access::position) return pg::make_in<ByPosition>(memory, plan, node, heap);
  if (plan.access == Access::key_ranges) return pg::make_in<KeyRanges>(memory, plan, node, heap);
  if (plan.access == Access::position_values) {
    return pg::make_in<ByPositionValues>(memory, plan, node, heap);
  }
  return pg::make_in<ByUniqueKey>(memory, plan, node, heap);
}

}  // namespace delta::local
