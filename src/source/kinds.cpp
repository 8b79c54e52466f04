// The table of kinds. Each is defined in the folder of its name.

#include <algorithm>
#include <array>

#include "delta/source/protocol.h"
#include "delta/source/source.h"

// The first that serves a table is its kind. The last serves any.
#define DELTA_SOURCE_KINDS(KIND) \
  KIND(archive)                  \
  KIND(published)

#define DELTA_DECLARE_KIND(name)  \
  namespace delta::name {         \
  extern const source::Kind kind; \
  }
DELTA_SOURCE_KINDS(DELTA_DECLARE_KIND)

namespace delta::source {

#define DELTA_LIST_KIND(name) &name::kind,
constexpr std::array kinds{DELTA_SOURCE_KINDS(DELTA_LIST_KIND)};

const Kind& kind_of(Oid server, Tracking tracking) {
  return **std::ranges::find_if(kinds,
                                [&](const Kind* kind) { return kind->serves(server, tracking); });
}

const Protocol& protocol_of(Oid server) { return *kind_of(server, Tracking::automatic).protocol; }

OptionRules protocols_option_rules(Oid catalog) {
  OptionRules rules;
  for (const Kind* kind : kinds) rules.merge(kind->protocol->option_rules(catalog));
  return rules;
}

std::unique_ptr<Source> open(Oid server, Oid user) {
  return kind_of(server, Tracking::automatic).open(server, user, nullptr);
}

Written Source::write(std::span<const wire::Query> /*statements*/,
                      std::span<const pg::ColumnType> /*returned*/) {
  throw pg::Error(ERRCODE_FEATURE_NOT_SUPPORTED, "this kind of server takes no writes");
}

std::unique_ptr<RowStream> Source::lock(const wire::Query& /*query*/,
                                        std::span<const pg::ColumnType> /*columns*/,
                                        bool /*lazy*/) {
  throw pg::Error(ERRCODE_FEATURE_NOT_SUPPORTED, "this kind of server cannot lock rows");
}

Source& Source::for_kind(const Kind& kind) {
  if (&kind == &kind_) return *this;
  for (const std::unique_ptr<Source>& sibling : siblings_) {
    if (&kind == &sibling->kind_) return *sibling;
  }
  return *siblings_.emplace_back(kind.open(server_, user_, this));
}

}  // namespace delta::source
