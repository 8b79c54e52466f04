#pragma once

// Which instants this connection may be shown: none staler than `delta.staleness`, and none earlier
// than it has seen, unless `delta.forward_only` is off.

#include "delta/core/coverage/validity.h"
#include "delta/pg/server.h"

namespace delta::routing::timeline {

/// For a statement that began at `start`.
coverage::Window window(Oid server, coverage::Moment start);
/// Whether no earlier check can serve a statement.
bool needs_the_present();

/// The connection was shown rows of this validity, which `window` admitted.
void saw_stored(Oid server, const coverage::Window& window, const coverage::Validity& rows);
/// It was shown a snapshot that has been taken by now, and whose serial is unknown.
void saw_shipped(Oid server);
/// The same for the snapshot of a remembered `answer`, which had been taken by `taken_by`.
void saw_shipped(Oid server, std::int64_t answer, coverage::Moment taken_by);
/// Whether a statement may show such an answer. Its snapshot was taken no earlier than `bounds.at`,
/// and has no serial below `bounds.from`.
bool admits_shipped(Oid server, coverage::Moment start, std::int64_t answer,
                    const coverage::Validity& bounds);
/// A new snapshot, taken no earlier than `at`, is at `serial`. If the connection has seen a later
/// serial, the repository was restored, and the connection follows its new history.
void saw_present(Oid server, coverage::Serial serial, coverage::Moment at);

}  // namespace delta::routing::timeline
