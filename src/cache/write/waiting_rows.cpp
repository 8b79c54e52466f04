#include "delta/cache/write/waiting_rows.h"

#include <algorithm>
#include <utility>

#include "delta/cache/write/running_copy.h"
#include "delta/pg/lifetime.h"

namespace delta::write {
namespace {

/// As the values are in memory.
constexpr std::size_t max_batch_bytes = 2 << 20;
constexpr std::size_t max_waiting_bytes = 16 << 20;

std::vector<WaitingRows*>& all_waiting_rows() {
  static std::vector<WaitingRows*> all;
  return all;
}

}  // namespace

WaitingRows& WaitingRows::of(ModifyTableState* node) {
  const auto found = std::ranges::find(all_waiting_rows(), node, &WaitingRows::node_);
  if (found != all_waiting_rows().end()) return **found;
  return *pg::make_in<WaitingRows>(node->ps.state->es_query_cxt, node);
}

/// It is the input that is watched, since a routed row finds the node itself already running. The
/// input has been called by now, and so will not replace its function again.
WaitingRows::WaitingRows(ModifyTableState* node) : node_(node), input_(outerPlanState(node)) {
  all_waiting_rows().push_back(this);
  if (input_ != nullptr) read_input_ = std::exchange(input_->ExecProcNode, next_input_row);
}

WaitingRows::~WaitingRows() { std::erase(all_waiting_rows(), this); }

TupleTableSlot* WaitingRows::next_input_row(PlanState* input) {
  WaitingRows* waiting = *std::ranges::find(all_waiting_rows(), input, &WaitingRows::input_);
  TupleTableSlot* row = waiting->read_input_(input);
  if (TupIsNull(row)) pg::entry([&] { waiting->finish(); });
  return row;
}

void WaitingRows::add(RowWriter& writer, std::size_t limit, TupleTableSlot* row,
                      std::optional<RowIdentity> identity) {
  if (writer.waiting_rows() == 0) writers_.push_back(&writer);
  const std::size_t before = writer.waiting_bytes();
  writer.add(row, identity);
  bytes_ += writer.waiting_bytes() - before;
  if (writer.waiting_rows() >= limit || writer.waiting_bytes() >= max_batch_bytes) send(writer);
  if (bytes_ >= max_waiting_bytes) send_all();
}

void WaitingRows::send(RowWriter& writer) {
  std::erase(writers_, &writer);
  bytes_ -= writer.waiting_bytes();
  passed_over_ += writer.send_all();
}

void WaitingRows::send_all() {
  while (!writers_.empty()) send(*writers_.front());
}

void WaitingRows::finish() {
  send_all();
  const std::size_t passed_over = std::exchange(passed_over_, 0);
  if (input_ == nullptr) {
    running_copy()->passed_over += passed_over;
  } else if (node_->canSetTag) {
    node_->ps.state->es_processed -= passed_over;
  }
}

}  // namespace delta::write
