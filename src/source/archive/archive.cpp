// A table on a PostgreSQL server that need not have Delta.

#include "delta/source/archive/archive.h"

#include "delta/core/space/hashed_keys.h"
#include "delta/source/archive/value_reading.h"
#include "delta/source/remote/exact_outputs.h"
#include "delta/source/remote/linked_source.h"

extern "C" {
#include "utils/timestamp.h"
}

namespace delta::archive {
namespace {

class ArchiveSource final : public remote::LinkedSource {
 public:
  using LinkedSource::LinkedSource;

  /// The archive's catalog is read outside the statement's snapshot.
  source::DatedDescription describe(Oid foreign_table, bool was_refused) override {
    return {describe_exactly(foreign_table, was_refused), coverage::never};
  }

  source::SyncResult sync(const source::SyncCall& call) override {
    source::SyncResult result{.at = begin_request()};
    std::vector<Reading> readings = read(*link(), call);
    result.reply.serial = readings[0].serial ? *readings[0].serial : serial_at_standby();
    answered_at(result.reply.serial);
    for (Reading& reading : readings) {
      result.reply.tables.push_back(std::move(reading.table));
      result.digests.push_back(std::move(reading.digests));
    }
    result.encoded_request = wire::encode(call.request);
    result.encoded_reply = wire::encode(result.reply);
    return result;
  }

  space::Interval extent(const source::Table& table, int column) override {
    if (!space::is_hashed(table.description.curve)) return LinkedSource::extent(table, column);
    return extent_by_value(*link(), table, column);
  }

  source::PlainRows read_plainly(const source::Table& table, std::span<const space::Object> objects,
                                 const coverage::Regions& regions) override {
    if (!space::is_hashed(table.description.curve)) {
      return LinkedSource::read_plainly(table, objects, regions);
    }
    return read_by_value(*link(), table, objects, coverage::columns_of(regions));
  }

 private:
  wire::Description ask_for_description(Oid foreign_table) override {
    return archive::describe(*link(), foreign_table);
  }

  bool crosses_exactly(Oid, const wire::Description::Column&, Oid type) override {
    return remote::is_exact_in_plain_sql(type);
  }

  /// Any number will do that no other snapshot gets, and that grows.
  coverage::Serial serial_at_standby() const {
    const bool is_known = pinned() && line_->last_serial > coverage::Serial::least;
    return is_known ? line_->last_serial : coverage::Serial{GetCurrentTimestamp()};
  }
};

bool is_for_archives(Oid /*server*/, source::Tracking tracking) {
  return tracking == source::Tracking::checksum || tracking == source::Tracking::immutable;
}

}  // namespace

extern const source::Kind kind{
    .serves = is_for_archives,
    .open = [](Oid server, Oid user, source::Source* sibling) -> std::unique_ptr<source::Source> {
      return std::make_unique<ArchiveSource>(kind, server, user, sibling);
    },
    .protocol = &remote::libpq_protocol,
    // Cells are numbered by an integer, and listed as bits.
    .abilities = {.snapshots = true, .writes = true, .object_bits = 24},
    // It is asked in SQL, and the plain protocol frames each row. A fetched row also has an empty
    // column.
    .overheads = {.fetch = 1300, .shipped_row = 7, .fetched_row = 11, .digest = 12}};

}  // namespace delta::archive
