#include "delta/source/remote/enclosed_sync.h"

#include "delta/core/wire/damaged.h"
#include "delta/source/remote/session.h"

namespace delta::remote {

EnclosedSync::EnclosedSync(Link& link, const wire::SyncRequest& request)
    : enclosure_(
          std::make_shared<Enclosure>(Enclosure{{"SELECT delta.sync($1)",
                                                 {{wire::encode(request), pg::Format::binary}},
                                                 pg::Format::binary}})),
      tables_(request.tables.size()) {
  link.enclose(enclosure_);
}

bool EnclosedSync::has_run() const { return static_cast<bool>(enclosure_->result); }

std::optional<wire::SyncReply> EnclosedSync::reply() const try {
  if (!has_run()) return std::nullopt;
  wire::SyncReply reply = wire::decode_sync_reply(enclosure_->result.text(0, 0));
  return reply.tables.size() == tables_ ? std::optional(std::move(reply)) : std::nullopt;
} catch (const wire::Damaged&) {
  return std::nullopt;
}

Traffic EnclosedSync::traffic() const {
  // The protocol's messages for one statement, and a version for each table.
  constexpr std::int64_t sent = 70;
  constexpr std::int64_t received = 65;
  constexpr std::int64_t version = 16;
  if (!has_run()) return {};
  return {sent + version * static_cast<std::int64_t>(tables_),
          received + std::ssize(enclosure_->result.text(0, 0))};
}

}  // namespace delta::remote
