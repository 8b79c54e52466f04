#include "delta/core/wire/redefinition.h"

#include <algorithm>
#include <limits>

#include "delta/core/wire/envelope.h"
#include "delta/core/wire/regions.h"

namespace delta::wire {
namespace {

template <typename Digest>
void write_digests(Writer& writer, const std::vector<Digest>& digests) {
  write_list(writer, digests, [](Writer& out, Digest each) { out.bits(each, 8 * sizeof each); });
}

template <typename Digest>
std::vector<Digest> read_digests(Reader& reader) {
  return read_list(reader,
                   [](Reader& in) { return static_cast<Digest>(in.bits(8 * sizeof(Digest))); });
}

void write_survivors(Writer& writer, const Survivors& survivors) {
  writer.number(survivors.column);
  write_list(writer, survivors.intervals, [](Writer& out, const space::Interval& interval) {
    out.real(interval.low);
    out.real(interval.high);
  });
}

Survivors read_survivors(Reader& reader) {
  return {static_cast<int>(reader.number(max_columns - 1)), read_list(reader, [](Reader& in) {
            return space::Interval{in.real(), in.real()};
          })};
}

space::RangeSet read_vacated(Reader& reader) {
  return space::RangeSet(read_list(reader, [](Reader& in) {
    constexpr auto largest = std::numeric_limits<space::Key>::max();
    const space::Range range{static_cast<space::Key>(in.number(largest)),
                             static_cast<space::Key>(in.number(largest))};
    require(range.begin < range.end, "A range of keys is empty.");
    return range;
  }));
}

}  // namespace

void write_outline(Writer& writer, const Outline& outline) {
  for (const std::uint16_t aspect : outline.aspects) writer.bits(aspect, 8 * sizeof aspect);
  write_digests(writer, outline.columns);
  write_digests(writer, outline.labels);
}

Outline read_outline(Reader& reader) {
  Outline outline;
  for (std::uint16_t& aspect : outline.aspects) {
    aspect = static_cast<std::uint16_t>(reader.bits(8 * sizeof aspect));
  }
  outline.columns = read_digests<std::uint32_t>(reader);
  outline.labels = read_digests<std::uint16_t>(reader);
  return outline;
}

void write_redefinition(Writer& writer, const Redefinition& redefinition) {
  writer.string(redefinition.reason);
  if (writer.flag(redefinition.outline.has_value())) write_outline(writer, *redefinition.outline);
  writer.flag(redefinition.has_new_labels);
  write_list(writer, redefinition.vacated, [](Writer& out, const space::Range& range) {
    out.number(range.begin);
    out.number(range.end);
  });
  if (writer.flag(redefinition.survivors.has_value())) {
    write_survivors(writer, *redefinition.survivors);
  }
}

Redefinition read_redefinition(Reader& reader) {
  Redefinition redefinition{reader.string()};
  if (reader.flag()) redefinition.outline = read_outline(reader);
  redefinition.has_new_labels = reader.flag();
  redefinition.vacated = read_vacated(reader);
  if (reader.flag()) redefinition.survivors = read_survivors(reader);
  return redefinition;
}

std::string change_of_columns(const Description& described, const Outline& now) {
  if (!described.outline) return {};
  const std::vector<std::uint32_t>& then = described.outline->columns;
  const auto [old, present] = std::ranges::mismatch(then, now.columns);
  if (old == then.end()) return {};
  const std::string column = "column \"" + described.columns.at(old - then.begin()).name + '"';
  if (present != now.columns.end() && (*old ^ *present) == Outline::readable) {
    return "the role's right to read " + column + " changed at the repository";
  }
  return column + " was dropped, renamed or retyped at the repository";
}

std::string change_of_definition(const Description& described, const Outline& now) {
  if (!described.outline) return {};
  const Outline& then = *described.outline;
  const auto differs = [&](Outline::Aspect aspect) {
    return then.aspects.at(aspect) != now.aspects.at(aspect);
  };
  // One command may change several aspects, so the more telling come first.
  if (differs(Outline::publication)) return "the table was published again at the repository";
  if (differs(Outline::name)) return "the table or its schema was renamed at the repository";
  if (std::string change = change_of_columns(described, now); !change.empty()) return change;
  if (differs(Outline::files)) return "the table was truncated or rewritten at the repository";
  if (differs(Outline::policies)) return "row security changed at the repository";
  if (differs(Outline::keys)) return "the table's primary key changed at the repository";
  if (differs(Outline::trigger)) return "logging was interrupted at the repository";
  if (differs(Outline::log)) return "the log was rewritten or changed by hand at the repository";
  const auto remains = [&](std::uint16_t label) {
    return std::ranges::count(now.labels, label) > 0;
  };
  if (!std::ranges::all_of(then.labels, remains)) {
    return "a label of an enum was renamed at the repository";
  }
  return {};
}

}  // namespace delta::wire
