#pragma once

// Runs here the kind of catalog query that Link::ask runs at a repository, so that the two answers
// can be compared.

#include "delta/pg/ask_here.h"
#include "delta/pg/connection_messages.h"

namespace delta::remote {

using pg::ask_here;
using pg::TextRows;

TextRows rows_of(const pg::Result& result);

}  // namespace delta::remote
