// A table that the repository has published. Delta runs at both ends, so describing and syncing are
// one call each to the code in repository/.

#include <algorithm>

#include "delta/core/wire/damaged.h"
#include "delta/pg/exactness.h"
#include "delta/source/published/redefinitions.h"
#include "delta/source/remote/exact_outputs.h"
#include "delta/source/remote/linked_source.h"
#include "delta/source/remote/options.h"
#include "delta/source/remote/sql_text.h"

namespace delta::published {
namespace {

/// Whether the first values of a column are the same when read back from their text. The repository
/// tries every value that it sends, but a column that fails now would fail most fills.
bool sample_is_exact(remote::Link& link, Oid foreign_table,
                     const wire::Description::Column& column) {
  const std::string sql = "SELECT bool_and(record_image_eq(ROW(v),ROW(v::text::" + column.type +
                          ")))IS NOT FALSE FROM(SELECT " + remote::identifier(column.name) +
                          " FROM " + remote::name_at_repository(foreign_table) +
                          " LIMIT 10000)s(v)";
  try {
    return link.ask({sql}).text(0, 0) == "t";
  } catch (const remote::Unreachable&) {
    throw;
  } catch (const pg::Error&) {
    return false;  // The type cannot read what it writes.
  }
}

class PublishedSource final : public remote::LinkedSource {
 public:
  using LinkedSource::LinkedSource;

  source::DatedDescription describe(Oid foreign_table, bool was_refused) override {
    const coverage::Moment at = begin_request();
    wire::Description description = describe_exactly(foreign_table, was_refused);
    if (description.refusal.empty()) answered_at(description.serial);
    return {std::move(description), at};
  }

  source::SyncResult sync(const source::SyncCall& call) override {
    source::SyncResult result{.encoded_request = wire::encode(call.request)};
    result.at = begin_request();
    const bool reads_format_2 = std::ranges::any_of(
        call.tables, [](const source::Table& table) { return table.description.finds_rows; });
    result.encoded_reply = link()->sync(call.request, reads_format_2);
    result.reply = wire::decode_sync_reply(result.encoded_reply);
    if (result.reply.tables.size() != call.tables.size()) {
      throw wire::Damaged("The reply is for other tables.");
    }
    answered_at(result.reply.serial);
    judge_redefinitions(*link(), call, result);
    return result;
  }

  std::string announced_identity(Oid foreign_table) const override {
    const remote::TableOptions options = remote::table_options(foreign_table);
    return line_->link.announced_identity(options.schema_name, options.table_name);
  }

 private:
  wire::Description ask_for_description(Oid foreign_table) override {
    const remote::TableOptions options = remote::table_options(foreign_table);
    return link()->describe(options.schema_name, options.table_name);
  }

  bool crosses_exactly(Oid foreign_table, const wire::Description::Column& column,
                       Oid type) override {
    return remote::packs_exactly(*link()) &&
           (pg::call([&] { return pg::exactness_of(type); }) == pg::Exactness::spelled ||
            sample_is_exact(*link(), foreign_table, column));
  }
};

}  // namespace

extern const source::Kind kind{
    .serves = [](Oid, source::Tracking) { return true; },
    .open = [](Oid server, Oid user, source::Source* sibling) -> std::unique_ptr<source::Source> {
      return std::make_unique<PublishedSource>(kind, server, user, sibling);
    },
    .protocol = &remote::libpq_protocol,
    .abilities = {.snapshots = true, .writes = true, .change_log = true, .key_ranges = true},
    .overheads = {.fetch = 110}};

}  // namespace delta::published
