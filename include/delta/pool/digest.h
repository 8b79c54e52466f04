#pragma once

#include "delta/pg/digest.h"

namespace delta::pool {

using pg::Digest;
using pg::DigestBuilder;

}  // namespace delta::pool
