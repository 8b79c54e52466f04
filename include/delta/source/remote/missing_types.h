#pragma once

// The types that a repository's columns need and that this database lacks, and their creation.
//
// The repository supplies names and labels alone. Each command is put together here, with all of
// those quoted, so nothing that a repository says can do more than define a type. That is why a
// domain's constraints and default, and a range's functions, are left out: they are code.

#include <vector>

#include "delta/source/remote/remote_schema.h"

namespace delta::remote {

/// Creates the missing types of the columns of `tables` if `may_create`, with those that they are
/// made of and any missing schema, and with the current user's rights. Otherwise, or if one cannot
/// be created, it throws one error that names them all.
void provide_types(Link& link, const std::vector<RemoteTable>& tables, bool may_create);

}  // namespace delta::remote
