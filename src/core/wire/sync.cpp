// The request and the reply of delta.sync. A plain tick is by far the commonest of both, so one
// flag in each stands for everything else being absent.

#include <algorithm>
#include <cmath>
#include <limits>

#include "delta/core/wire/ascending.h"
#include "delta/core/wire/envelope.h"
#include "delta/core/wire/messages.h"
#include "delta/core/wire/query.h"
#include "delta/core/wire/recall.h"
#include "delta/core/wire/redefinition.h"
#include "delta/core/wire/regions.h"

namespace delta::wire {
namespace {

constexpr int max_depth = 63;
constexpr int status_bits = 2;
/// In place of a status, it says that a Redefinition comes first.
constexpr unsigned redefinition_mark = 3;

constexpr int group_kind_bits(Format format) { return format >= Format::v2 ? 3 : 2; }

/// Versions of one table have much in common, so a pull's is written as the bytes in which it
/// differs from the request's. In format 2, one bit says if they are where the last pull's were.
class PullVersions {
 public:
  PullVersions(const Version& known, Format format) : known_(known), format_(format) {}

  void write(Writer& writer, const Version& version) {
    if (writer.flag(version == known_)) return;
    std::vector<bool> kept(version.size());
    for (std::size_t i = 0; i < std::min(version.size(), known_.size()); ++i) {
      kept[i] = version[i] == known_[i];
    }
    const bool as_before = may_repeat() && writer.flag(kept == kept_);
    if (!as_before) writer.number(version.size());
    for (std::size_t i = 0; i < version.size(); ++i) {
      if (!as_before && i < known_.size()) writer.flag(kept[i]);
      if (!kept[i]) writer.bits(static_cast<unsigned char>(version[i]), 8);
    }
    kept_ = std::move(kept);
  }

  Version read(Reader& reader) {
    reader.spend(known_.size());
    if (reader.flag()) return known_;
    const bool as_before = may_repeat() && reader.flag();
    if (!as_before) kept_.assign(reader.count(1), false);
    Version version;
    for (std::size_t i = 0; i < kept_.size(); ++i) {
      if (!as_before && i < known_.size()) kept_[i] = reader.flag();
      version += kept_[i] ? known_[i] : static_cast<char>(reader.bits(8));
    }
    return version;
  }

 private:
  bool may_repeat() const { return format_ >= Format::v2 && !kept_.empty(); }

  const Version& known_;
  Format format_;
  std::vector<bool> kept_;
};

/// All regions of a request, which are written together since they share most of their edges.
template <typename Request>
auto regions_of(Request& request) {
  std::vector<decltype(request.wanted.data())> regions;
  for (auto& region : request.wanted) regions.push_back(&region);
  for (auto& region : request.held) regions.push_back(&region);
  for (auto& pull : request.pulls) {
    for (auto& region : pull.regions) regions.push_back(&region);
  }
  return regions;
}

bool asks_only_for_tick(const TableRequest& request) {
  return request.pulls.empty() && request.wanted.empty() && request.held.empty() && !request.top &&
         request.byte_limit == 0 && request.lookups.empty() && request.follows.empty();
}

bool request_needs_format_2(const TableRequest& request) {
  return !request.lookups.empty() || !request.follows.empty() || !request.unique_keys.empty() ||
         request.most_changes != 0;
}

void write_lookup(Writer& writer, const TableRequest::Lookup& lookup) {
  write_column_numbers(writer, lookup.by);
  writer.string(lookup.values);
  write_columns(writer, lookup.columns);
}

TableRequest::Lookup read_lookup(Reader& reader) {
  return {read_column_numbers(reader), reader.string(), read_columns(reader)};
}

void write_follow(Writer& writer, const TableRequest::Follow& follow) {
  writer.number(follow.table);
  write_column_numbers(writer, follow.from);
  write_column_numbers(writer, follow.by);
  writer.flag(follow.by_position);
  write_cuts(writer, follow.cuts);
  write_columns(writer, follow.columns);
}

TableRequest::Follow read_follow(Reader& reader) {
  return {.table = static_cast<int>(reader.number(std::numeric_limits<int>::max())),
          .from = read_column_numbers(reader),
          .by = read_column_numbers(reader),
          .by_position = reader.flag(),
          .cuts = read_cuts(reader),
          .columns = read_columns(reader)};
}

Recall::Entry head_of(const TableRequest& request, const Version& version) {
  return {request.publication, version, request.depth, request.unique_keys, request.most_changes};
}

/// Here and below, `recall` is null unless the request is a brief one.
void write_head(Writer& writer, const TableRequest& request, Format format, Recall* recall) {
  const Recall::Entry* known =
      recall != nullptr ? recall->cite(writer, request.publication, request.since) : nullptr;
  if (known != nullptr && writer.flag(*known == head_of(request, request.since))) return;
  if (known == nullptr) {
    writer.number(request.publication);
    writer.string(request.since);
  }
  writer.number(request.depth);
  if (format >= Format::v2) {
    write_list(writer, request.unique_keys, write_column_numbers);
    writer.number(request.most_changes);
  }
  if (recall != nullptr) recall->remember(head_of(request, request.since));
}

TableRequest read_head(Reader& reader, Format format, Recall* recall) {
  TableRequest request;
  if (const Recall::Entry* known = recall != nullptr ? recall->cited(reader) : nullptr) {
    request = {.publication = known->publication,
               .since = known->version,
               .depth = known->depth,
               .unique_keys = known->unique_keys,
               .most_changes = known->most_changes};
    if (reader.flag()) return request;
  } else {
    request.publication = reader.number(std::numeric_limits<std::uint32_t>::max());
    request.since = reader.string();
  }
  request.depth = static_cast<int>(reader.number(max_depth));
  if (format >= Format::v2) {
    request.unique_keys = read_list(reader, [](Reader& in) { return read_column_numbers(in); });
    request.most_changes = reader.number();
  }
  if (recall != nullptr) recall->remember(head_of(request, request.since));
  return request;
}

void write_table_request(Writer& writer, const TableRequest& request, Format format,
                         Recall* recall) {
  write_head(writer, request, format, recall);
  if (writer.flag(asks_only_for_tick(request))) return;

  PullVersions versions(request.since, format);
  write_list(writer, request.pulls, [&](Writer& out, const TableRequest::Pull& pull) {
    if (recall == nullptr || recall->cite(out, request.publication, pull.since) == nullptr) {
      versions.write(out, pull.since);
      if (recall != nullptr) recall->remember(head_of(request, pull.since));
    }
    out.number(pull.regions.size());
  });
  writer.number(request.wanted.size());
  writer.number(request.held.size());
  write_regions(writer, regions_of(request), format);
  if (writer.flag(request.top.has_value())) {
    writer.number(request.top->column);
    writer.flag(request.top->descending);
    write_query(writer, request.top->query);
  }
  writer.number(request.byte_limit);
  if (format < Format::v2) return;
  write_list(writer, request.lookups, write_lookup);
  write_list(writer, request.follows, write_follow);
}

TableRequest read_table_request(Reader& reader, Format format, Recall* recall) {
  TableRequest request = read_head(reader, format, recall);
  if (reader.flag()) return request;

  PullVersions versions(request.since, format);
  request.pulls = read_list(reader, [&](Reader& in) {
    const Recall::Entry* known = recall != nullptr ? recall->cited(in) : nullptr;
    Version since = known != nullptr ? known->version : versions.read(in);
    if (known == nullptr && recall != nullptr) recall->remember(head_of(request, since));
    return TableRequest::Pull{std::move(since), read_region_count(in)};
  });
  request.wanted = read_region_count(reader);
  request.held = read_region_count(reader);
  read_regions(reader, regions_of(request), format);
  if (reader.flag()) {
    request.top = TableRequest::Top{.column = static_cast<int>(reader.number(max_columns - 1)),
                                    .descending = reader.flag(),
                                    .query = read_query(reader)};
  }
  request.byte_limit = reader.number();
  if (format < Format::v2) return request;
  request.lookups = read_list(reader, read_lookup);
  request.follows = read_list(reader, read_follow);
  return request;
}

void write_changes(Writer& writer, const std::vector<TableReply::Change>& changes) {
  Integers objects;
  Integers rows;
  for (const TableReply::Change& change : changes) {
    objects.push_back(change.object);
    rows.push_back(static_cast<std::int64_t>(change.rows));
  }
  writer.number(changes.size());
  write_ascending(writer, std::move(objects));
  write_integers(writer, rows);
}

std::vector<TableReply::Change> read_changes(Reader& reader) {
  const std::size_t count = reader.count(2 * sizeof(TableReply::Change));
  const Integers objects = read_ascending(reader, count);
  const Integers rows = read_integers(reader, count);
  std::vector<TableReply::Change> changes(count);
  for (std::size_t i = 0; i < count; ++i) {
    changes[i] = {objects[i], static_cast<std::uint64_t>(rows[i])};
  }
  return changes;
}

void write_groups(Writer& writer, const std::vector<RowGroup>& groups, Format format) {
  coverage::ColumnSet last_columns;
  write_list(writer, groups, [&](Writer& out, const RowGroup& group) {
    out.bits(static_cast<unsigned>(group.kind), group_kind_bits(format));
    if (out.flag(group.columns != last_columns)) write_columns(out, group.columns);
    last_columns = group.columns;
    out.string(group.block);
  });
}

std::vector<RowGroup> read_groups(Reader& reader, Format format) {
  coverage::ColumnSet last_columns;
  return read_list(reader, [&](Reader& in) {
    const auto kind = static_cast<RowGroup::Kind>(in.bits(group_kind_bits(format)));
    require(kind <= RowGroup::Kind::found, "A group of rows is of an unknown kind.");
    if (in.flag()) last_columns = read_columns(in);
    in.spend(last_columns.mask().size());
    return RowGroup{kind, last_columns, in.string()};
  });
}

void write_places(Writer& writer, const std::vector<std::uint32_t>& places) {
  writer.number(places.size());
  write_ascending(writer, {places.begin(), places.end()});
}

std::vector<std::uint32_t> read_places(Reader& reader) {
  const Integers places = read_ascending(reader, reader.count(3 * sizeof(std::int64_t)));
  require(places.empty() || places.back() <= std::numeric_limits<std::uint32_t>::max(),
          "An index is out of range.");
  return {places.begin(), places.end()};
}

bool is_redefined(const TableReply& reply) { return reply.redefinition != Redefinition{}; }

bool says_nothing_changed(const TableReply& reply) {
  return reply.status == TableReply::Status::ok && reply.changes.empty() && !reply.all_changed &&
         reply.version.empty() && !reply.threshold && reply.groups.empty() &&
         reply.absent.empty() && reply.followed.empty() && reply.unmatched.empty() &&
         !is_redefined(reply);
}

bool reply_needs_format_2(const TableReply& reply) {
  return !reply.absent.empty() || !reply.followed.empty() || !reply.unmatched.empty() ||
         is_redefined(reply) ||
         std::ranges::count(reply.groups, RowGroup::Kind::found, &RowGroup::kind) > 0;
}

void write_table_reply(Writer& writer, const TableReply& reply, Format format) {
  if (writer.flag(says_nothing_changed(reply))) return;
  if (is_redefined(reply)) {
    writer.bits(redefinition_mark, status_bits);
    write_redefinition(writer, reply.redefinition);
  }
  writer.bits(static_cast<unsigned>(reply.status), status_bits);
  write_changes(writer, reply.changes);
  writer.flag(reply.all_changed);
  writer.string(reply.version);
  if (writer.flag(reply.threshold.has_value())) writer.real(*reply.threshold);
  write_groups(writer, reply.groups, format);
  if (format < Format::v2) return;
  write_list(writer, reply.absent, write_places);
  write_region_list(writer, reply.followed, format);
  write_list(writer, reply.unmatched,
             [](Writer& out, const std::string& block) { out.string(block); });
}

TableReply read_table_reply(Reader& reader, Format format) {
  TableReply reply;
  if (reader.flag()) return reply;
  std::uint64_t status = reader.bits(status_bits);
  if (status == redefinition_mark && format >= Format::v2) {
    reply.redefinition = read_redefinition(reader);
    status = reader.bits(status_bits);
  }
  reply.status = static_cast<TableReply::Status>(status);
  require(reply.status <= TableReply::Status::reset, "A reply's status is unknown.");
  reply.changes = read_changes(reader);
  reply.all_changed = reader.flag();
  reply.version = reader.string();
  if (reader.flag()) reply.threshold = reader.real();
  require(!std::isnan(reply.threshold.value_or(0)), "A threshold is NaN.");
  reply.groups = read_groups(reader, format);
  if (format < Format::v2) return reply;
  reply.absent = read_list(reader, read_places);
  reply.followed = read_region_list(reader, format);
  reply.unmatched = read_list(reader, [](Reader& in) { return in.string(); });
  return reply;
}

void write_request(Writer& writer, const SyncRequest& request, Format format, Recall* recall) {
  write_list(writer, request.tables, [&](Writer& out, const TableRequest& table) {
    write_table_request(out, table, format, recall);
  });
}

SyncRequest read_request(Reader& reader, Format format, Recall* recall) {
  return {read_list(reader, [&](Reader& in) { return read_table_request(in, format, recall); })};
}

}  // namespace

std::string encode(const SyncRequest& request) {
  const Format format =
      std::ranges::any_of(request.tables, request_needs_format_2) ? Format::v2 : Format::v1;
  return write_message(MessageKind::sync_request, format,
                       [&](Writer& writer) { write_request(writer, request, format, nullptr); });
}

SyncRequest decode_sync_request(std::string_view bytes) {
  return read_message(
      MessageKind::sync_request, Format::v2, bytes,
      [](Reader& reader, Format format) { return read_request(reader, format, nullptr); });
}

std::string encode_briefly(const SyncRequest& request, Recall& recall) {
  return write_message(MessageKind::brief_sync_request, Format::v2, [&](Writer& writer) {
    recall.begin(writer);
    write_request(writer, request, Format::v2, &recall);
    recall.end(writer);
  });
}

std::optional<SyncRequest> decode_any_request(std::string_view bytes, Recall& recall) {
  if (kind_of(bytes) != MessageKind::brief_sync_request) return decode_sync_request(bytes);
  try {
    return read_message(MessageKind::brief_sync_request, Format::v2, bytes,
                        [&](Reader& reader, Format format) {
                          require(format >= Format::v2, "The message is of another kind.");
                          recall.begin(reader);
                          SyncRequest request = read_request(reader, format, &recall);
                          recall.end(reader);
                          return request;
                        });
  } catch (const Recall::Mismatch&) {
    return std::nullopt;
  }
}

std::string encode(const SyncReply& reply) {
  const Format format =
      std::ranges::any_of(reply.tables, reply_needs_format_2) ? Format::v2 : Format::v1;
  return write_message(MessageKind::sync_reply, format, [&](Writer& writer) {
    writer.signed_number(static_cast<std::int64_t>(reply.serial));
    write_list(writer, reply.tables, [&](Writer& out, const TableReply& table) {
      write_table_reply(out, table, format);
    });
  });
}

SyncReply decode_sync_reply(std::string_view bytes) {
  return read_message(
      MessageKind::sync_reply, Format::v2, bytes, [](Reader& reader, Format format) {
        return SyncReply{
            coverage::Serial{reader.signed_number()},
            read_list(reader, [&](Reader& in) { return read_table_reply(in, format); })};
      });
}

}  // namespace delta::wire
