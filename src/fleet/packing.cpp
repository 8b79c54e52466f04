#include "delta/fleet/packing.h"

#include "delta/pg/lifetime.h"

namespace delta::fleet {
namespace {

constexpr std::size_t block_bytes = 1 << 20;

}  // namespace

Packing::Packing(const store::Heap& heap, wire::RowGroup::Kind kind)
    : heap_(heap),
      kind_(kind),
      values_(heap.types.size()),
      nulls_(std::make_unique<bool[]>(heap.types.size())) {}

void Packing::add(const store::Row& row) {
  Open& group = group_for(row.columns());
  for (std::size_t i = 0; i < group.columns.size(); ++i) {
    values_[i] = row.value(group.columns[i]);
    nulls_[i] = row.is_null(group.columns[i]);
  }
  group.packer.add(values_.data(), nulls_.get());
  if (group.packer.raw_bytes() >= block_bytes) {
    closed_.push_back({kind_, row.columns(), group.packer.take_block()});
  }
}

void Packing::deliver(std::vector<wire::RowGroup>& groups) {
  for (wire::RowGroup& group : std::exchange(closed_, {})) groups.push_back(std::move(group));
  for (const auto& [columns, group] : std::exchange(open_, {})) {
    if (group->packer.rows() > 0) groups.push_back({kind_, columns, group->packer.take_block()});
  }
}

Packing::Open& Packing::group_for(const coverage::ColumnSet& columns) {
  if (const auto found = open_.find(columns); found != open_.end()) return *found->second;
  const pg::InContext in_home(home_);
  std::vector<pg::ColumnType> types;
  for (const int column : columns.members()) types.push_back(heap_.types[column]);
  std::unique_ptr<Open> group(new Open{columns.members(), pg::RowPacker(types)});
  return *open_.emplace(columns, std::move(group)).first->second;
}

}  // namespace delta::fleet
