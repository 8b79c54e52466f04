#pragma once

// The facts from which `partition_by` is chosen, as one catalog query gives them. It needs neither
// Delta nor any privilege, and runs on PostgreSQL 12 or later, so a cache can send it too.

#include <functional>
#include <string>
#include <vector>

#include "delta/core/choice/facts.h"

namespace delta::repository {

/// Its one parameter is the table's qualified name, as text. It has no rows if there is no such
/// table, and leaves out the columns that the role may not read.
extern const char* const survey_sql;

/// Gives a column the name that it is to have, or an empty one to leave it out.
using Renaming = std::function<std::string(const std::string&)>;

/// From that query's rows, in which NULL is an empty string.
choice::Table read_survey(const std::vector<std::vector<std::string>>& rows,
                          const Renaming& rename = std::identity());

}  // namespace delta::repository
