#pragma once

// A transaction that writes cannot pin a snapshot for one statement, nor hide that statement's own
// writes from it. A cursor does both: it keeps the snapshot of its declaration, down to the
// command. So the statement gets an *anchor*, a cursor whose only use is its snapshot, and its
// queries run in that.
//
// Delta at the repository takes the snapshot from the cursor. Any other server is made to run the
// query inside the cursor: each step of an anchor calls query_to_xml, which runs a query in the
// snapshot of its caller. The query comes in one setting, and leaves its rows in another.

#include <string>

#include "delta/core/wire/messages.h"
#include "delta/source/remote/session.h"

namespace delta::remote {

/// What an anchor is declared for. It locks `tables` before it takes its snapshot.
std::string anchor_sql(const TableNames& tables);

/// For delta.ship, from release 1.1.
wire::Query anchored_query(wire::Query query, Cursor anchor);

/// For any server. The query is run to its end, and all its values come as text.
Request anchored_request(const wire::Query& query, std::size_t columns, Cursor anchor);

}  // namespace delta::remote
