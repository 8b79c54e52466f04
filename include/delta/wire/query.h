#pragma once

// A query within a message.

#include "delta/wire/bytes.h"
#include "delta/wire/messages.h"

namespace delta::wire {

void write_query(Writer& writer, const Query& query);
Query read_query(Reader& reader);

}  // namespace delta::wire
