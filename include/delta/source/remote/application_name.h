#pragma once

// The name under which a connection shows at the repository.

#include "delta/pg/connection.h"

namespace delta::remote {

/// Puts `delta.application_name`, or else the server's option, in `options`, with its escapes
/// replaced. A name that comes out empty is passed over.
pg::ConnectionOptions with_application_name(pg::ConnectionOptions options);

}  // namespace delta::remote
