#pragma once

// What a repository tells a cache of a table's definition, so that the cache can keep its rows
// through a change that is harmless, and name one that is not.

#include <string>

#include "delta/core/wire/bytes.h"
#include "delta/core/wire/messages.h"

namespace delta::wire {

void write_outline(Writer& writer, const Outline& outline);
Outline read_outline(Reader& reader);

void write_redefinition(Writer& writer, const Redefinition& redefinition);
Redefinition read_redefinition(Reader& reader);

/// These say how the table differs from its description, as a clause that can follow "because".
/// They are empty if it does not, or if that is not known. Added columns and labels do not count.
std::string change_of_columns(const Description& described, const Outline& now);
std::string change_of_definition(const Description& described, const Outline& now);

}  // namespace delta::wire
