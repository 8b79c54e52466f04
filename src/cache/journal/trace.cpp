#include "delta/cache/journal/trace.h"

#include <algorithm>
#include <functional>
#include <utility>

#include "delta/core/wire/bytes.h"
#include "delta/core/wire/flat.h"
#include "delta/pg/inbox.h"

extern "C" {
#include "miscadmin.h"
}

namespace delta::journal {
namespace {

namespace trace = policy::trace;

/// Events are packed into pages, and the oldest page makes way for a new one. Together they hold
/// about a hundred thousand queries.
class Ring {
 public:
  struct Label {
    Oid database;
    std::uint32_t size;
  };

  /// The event follows its database.
  void apply(std::string_view event) {
    Oid database = InvalidOid;
    wire::flat::take(event, database);
    const std::size_t size = MAXALIGN(sizeof(Label) + event.size());
    if (size > page_size) return;
    if (used_[newest_] + size > page_size) {
      newest_ = (newest_ + 1) % pages;
      used_[newest_] = 0;
    }
    char* place = bytes_[newest_] + used_[newest_];
    new (place) Label{database, static_cast<std::uint32_t>(event.size())};
    event.copy(place + sizeof(Label), event.size());
    used_[newest_] += size;
  }

  void visit(const std::function<void(Label&, std::string_view)>& visitor) {
    for (std::size_t age = 1; age <= pages; ++age) {
      const std::size_t page = (newest_ + age) % pages;
      for (std::size_t offset = 0; offset < used_[page];) {
        auto* label = reinterpret_cast<Label*>(bytes_[page] + offset);
        visitor(*label, {reinterpret_cast<const char*>(label + 1), label->size});
        offset += MAXALIGN(sizeof(Label) + label->size);
      }
    }
  }

 private:
  static constexpr std::size_t pages = 64;
  static constexpr std::size_t page_size = std::size_t{256} * 1024;

  std::size_t newest_ = 0;
  std::size_t used_[pages]{};
  char bytes_[pages][page_size];
};

pg::Buffered<Ring> ring("delta trace", "delta trace inbox");

void append(wire::Writer writer) {
  std::string record;
  wire::flat::put(record, MyDatabaseId);
  ring.post(record += std::move(writer).finish());
}

/// Looser than the wire's format, whose search for the best code would slow every hit.
void write_region(wire::Writer& writer, const coverage::Region& region) {
  writer.string(region.columns.mask());
  writer.number(region.cuts.size());
  for (const coverage::Cut& cut : region.cuts) {
    writer.number(cut.column);
    writer.real(cut.interval.low);
    writer.real(cut.interval.high);
  }
  writer.number(region.keys.size());
  space::Key last = 0;
  for (const space::Range& range : region.keys) {
    for (const space::Key end : {range.begin, range.end}) {
      // Ranges are made of cells, so the steps between their ends have many trailing zeros.
      const auto step = static_cast<std::uint64_t>(end - std::exchange(last, end));
      const int zeros = step == 0 ? 0 : std::countr_zero(step);
      writer.bits(zeros, 6);
      writer.number(step >> zeros);
    }
  }
}

coverage::Region read_region(wire::Reader& reader) {
  coverage::Region region{.columns = coverage::ColumnSet::from_mask(reader.string())};
  for (std::uint64_t cuts = reader.number(); cuts > 0; --cuts) {
    region.cuts.push_back({static_cast<int>(reader.number()), {reader.real(), reader.real()}});
  }
  space::Key last = 0;
  const auto next_end = [&] {
    const std::uint64_t zeros = reader.bits(6);
    return last += static_cast<space::Key>(reader.number() << zeros);
  };
  for (std::uint64_t ranges = reader.number(); ranges > 0; --ranges) {
    region.keys.add({next_end(), next_end()});
  }
  return region;
}

trace::Event decode(std::string_view bytes) {
  wire::Reader reader(bytes);
  if (!reader.flag()) {
    return trace::Change{reader.number(),
                         {reader.signed_number(), reader.signed_number()},
                         static_cast<double>(reader.signed_number())};
  }
  trace::Query query{static_cast<double>(reader.number()), {}};
  for (std::uint64_t scans = reader.number(); scans > 0; --scans) {
    query.scans.push_back(
        {reader.number(), read_region(reader), std::bit_cast<double>(reader.bits(64))});
  }
  return query;
}

}  // namespace

void trace_query(const trace::Query& query) {
  wire::Writer writer;
  writer.flag(true);
  writer.number(static_cast<std::uint64_t>(query.bytes));
  writer.number(query.scans.size());
  for (const trace::Scan& scan : query.scans) {
    writer.number(scan.heap);
    write_region(writer, scan.footprint);
    writer.bits(std::bit_cast<std::uint64_t>(scan.selectivity), 64);
  }
  append(std::move(writer));
}

void trace_change(policy::HeapId heap, space::Range keys, std::int64_t rows) {
  wire::Writer writer;
  writer.flag(false);
  writer.number(heap);
  for (const std::int64_t number : {keys.begin, keys.end, rows}) writer.signed_number(number);
  append(std::move(writer));
}

std::vector<trace::Event> traced_events() {
  std::vector<std::string> packed;
  ring.lock()->visit([&](const Ring::Label& label, std::string_view event) {
    if (label.database == MyDatabaseId) packed.emplace_back(event);
  });
  std::vector<trace::Event> events;
  std::ranges::transform(packed, std::back_inserter(events), decode);
  return events;
}

void forget_trace(Oid database) {
  ring.lock()->visit([&](Ring::Label& label, std::string_view /*unused*/) {
    if (label.database == database) label.database = InvalidOid;
  });
}

}  // namespace delta::journal
