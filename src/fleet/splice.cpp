#include "delta/fleet/splice.h"

#include <algorithm>

#include "delta/cache/store/survivors.h"
#include "delta/core/wire/bytes.h"
#include "delta/fleet/packing.h"
#include "delta/pg/text_encoding.h"

extern "C" {
#include "utils/lsyscache.h"
}

namespace delta::fleet {
namespace {

using Kind = wire::RowGroup::Kind;

void append_bytes(std::string& name, std::string_view bytes) {
  const std::size_t size = bytes.size();
  name.append(reinterpret_cast<const char*>(&size), sizeof size).append(bytes);
}

/// Of a value that has come out of a block.
void append_image(std::string& name, Datum value, Oid type) {
  int16 length = 0;
  bool by_value = false;
  pg::call([&] { get_typlenbyval(type, &length, &by_value); });
  if (by_value) {
    append_bytes(name, {reinterpret_cast<const char*>(&value), static_cast<std::size_t>(length)});
  } else if (length > 0) {
    append_bytes(name, {DatumGetPointer(value), static_cast<std::size_t>(length)});
  } else {
    append_bytes(name, pg::bytes_of(value));
  }
}

/// The repository would answer a senseless region with an error, and so fail the query.
void check_region(const coverage::Region& region, const Lack& lack, const store::Heap& heap) {
  constexpr const char* complaint = "A loan is for rows that were not asked for.";
  wire::require(!region.keys.empty() && region.columns.contains(heap.base_columns) &&
                    coverage::covers(lack.wanted, {&region, 1}),
                complaint);
  for (const coverage::Cut& cut : region.cuts) {
    wire::require(region.columns.contains(cut.column), complaint);
    const Oid type = heap.types[cut.column].type;
    wire::require(pg::call([&] { return pg::ordinal_for(type); }) != nullptr, complaint);
  }
  const bool is_whole = region.cuts.empty() && region.columns == coverage::columns_of(lack.wanted);
  wire::require(heap.has_primary_key() || is_whole, complaint);
}

}  // namespace

Splice::Splice(const store::Heap& heap, const wire::TableRequest& request)
    : heap_(heap), request_(request), lack_{request.wanted, request.held} {}

void Splice::accept(const std::vector<Loan>& loans) {
  space::RangeSet keys;
  for (const Loan& loan : loans) {
    for (const coverage::Region& region : loan.regions) {
      check_region(region, lack_, heap_);
      wire::require(heap_.has_primary_key() || !keys.intersects(region.keys), "Loans overlap.");
      keys = keys | region.keys;
    }
  }
  for (const Loan& loan : loans) {
    pulls_.push_back({loan.version, loan.regions});
    lack_.reduce(loan.regions);
  }
}

wire::TableRequest Splice::to_repository() const {
  wire::TableRequest request = request_;
  if (pulls_.empty()) return request;
  request.wanted = lack_.wanted;
  request.held = lack_.held;
  if (request.wanted.empty()) request.top.reset();
  for (const wire::TableRequest::Pull& pull : pulls_) {
    auto same = std::ranges::find(request.pulls, pull.since, &wire::TableRequest::Pull::since);
    if (same == request.pulls.end()) same = request.pulls.insert(same, {pull.since, {}});
    for (const coverage::Region& region : pull.regions) coverage::gather(same->regions, region);
  }
  return request;
}

void Splice::begin(wire::TableReply reply) {
  reply_ = std::move(reply);
  if (pulls_.empty()) return;
  store::Row row(heap_);
  for (const wire::RowGroup& group : reply_.groups) {
    if (group.kind != Kind::removed && group.kind != Kind::changed) continue;
    row.unpack(group, [&] { changed_.insert(name_of(row)); });
  }
}

void Splice::add_rows(const Loan& loan) {
  const pg::InDatabaseEncoding as_the_applier_reads;
  for (const wire::RowGroup& group : loan.groups) add_group(group, loan.regions);
}

void Splice::add_group(const wire::RowGroup& group, const coverage::Regions& lent) {
  Packing added(heap_, Kind::added);
  Packing widened(heap_, Kind::widened);
  bool all_added = true;
  store::Row row(heap_);
  row.unpack(group, [&] {
    wire::require(row.held_columns(lent) == group.columns, "A row is not of its loan's regions.");
    if (!heap_.has_primary_key()) return;
    std::string name = name_of(row);
    if (changed_.contains(name) || !store::survives(row, reply_.redefinition.survivors)) {
      all_added = false;
    } else if (added_.insert(std::move(name)).second) {
      added.add(row);
    } else {
      // Another loan has brought other columns of it.
      all_added = false;
      widened.add(row);
    }
  });
  if (all_added) {
    reply_.groups.push_back(group);
    return;
  }
  added.deliver(reply_.groups);
  widened.deliver(reply_.groups);
}

std::pair<wire::TableRequest, wire::TableReply> Splice::finish() && {
  std::ranges::stable_sort(reply_.groups, {}, &wire::RowGroup::kind);
  // A top-N threshold narrows what the repository sent, but not what was lent.
  if (reply_.threshold && request_.top && !pulls_.empty()) {
    const coverage::Cut cut =
        coverage::up_to(request_.top->column, request_.top->descending, *reply_.threshold);
    for (coverage::Region& region : request_.wanted) {
      region.cuts = coverage::narrowed(region.cuts, cut);
    }
    for (const wire::TableRequest::Pull& pull : pulls_) {
      for (const coverage::Region& region : pull.regions) coverage::gather(request_.wanted, region);
    }
    request_.top.reset();
    reply_.threshold.reset();
  }
  return {std::move(request_), std::move(reply_)};
}

std::string Splice::name_of(const store::Row& row) const {
  std::string name = std::to_string(row.key());
  for (const int column : heap_.description.primary_key) {
    wire::require(!row.is_null(column), "A row has no primary key.");
    append_image(name, row.value(column), heap_.types[column].type);
  }
  return name;
}

}  // namespace delta::fleet
