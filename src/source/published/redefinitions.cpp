#include "delta/source/published/redefinitions.h"

#include <algorithm>

#include "delta/core/wire/redefinition.h"
#include "delta/source/remote/differences.h"
#include "delta/source/remote/options.h"

namespace delta::published {
namespace {

/// Why the rows of `table` cannot be kept although it has only gained columns or labels, or empty.
std::string obstacle_to_additions(remote::Link& link, const source::Table& table,
                                  const wire::Outline& outline) {
  const wire::Description& described = table.description;
  if (std::string change = wire::change_of_columns(described, outline); !change.empty()) {
    return change;
  }
  const auto is_undescribed = [&](const std::string& name) {
    return !name.empty() &&
           std::ranges::count(described.columns, name, &wire::Description::Column::name) == 0;
  };
  if (outline.columns.size() > described.columns.size() &&
      std::ranges::any_of(remote::table_options(table.foreign_table).column_names,
                          is_undescribed)) {
    return "a column that the foreign table already had was added at the repository";
  }
  // A label that only this database had may now be at both ends, in different places.
  const remote::Differences differences =
      remote::Comparison(link, table.foreign_table, remote::Subject::types).finish();
  const auto sorts_otherwise = [](const remote::Trait& trait) {
    return (trait.aspects & remote::aspect::order) != 0;
  };
  if (outline.labels != described.outline.value_or(wire::Outline{}).labels &&
      std::ranges::any_of(differences.traits, sorts_otherwise)) {
    return "a label was added at the repository, where its enum has another order";
  }
  return {};
}

}  // namespace

void judge_redefinitions(remote::Link& link, const source::SyncCall& call,
                         source::SyncResult& result) {
  using Status = wire::TableReply::Status;
  for (std::size_t i = 0; i < call.tables.size(); ++i) {
    wire::TableReply& reply = result.reply.tables[i];
    const std::optional<wire::Outline>& outline = reply.redefinition.outline;
    if (!outline) continue;
    std::string reason = reply.status == Status::reset
                             ? wire::change_of_definition(call.tables[i].description, *outline)
                             : obstacle_to_additions(link, call.tables[i], *outline);
    if (reason.empty()) continue;
    reply = {Status::reset};
    reply.redefinition.reason = std::move(reason);
    result.encoded_reply = wire::encode(result.reply);
  }
}

}  // namespace delta::published
