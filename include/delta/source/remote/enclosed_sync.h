#pragma once

#include <memory>
#include <optional>

#include "delta/source/remote/link.h"

namespace delta::remote {

/// A call of delta.sync that travels with the link's next request, and runs just before it. Its
/// tables then stay locked until that request ends. If the call fails, so does the request.
class EnclosedSync {
 public:
  EnclosedSync(Link& link, const wire::SyncRequest& request);

  bool has_run() const;
  /// Missing unless it has run, and its reply can be read.
  std::optional<wire::SyncReply> reply() const;
  /// About what it added to the request's.
  Traffic traffic() const;

 private:
  std::shared_ptr<Enclosure> enclosure_;
  std::size_t tables_;
};

}  // namespace delta::remote
