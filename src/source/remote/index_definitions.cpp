#include "delta/source/remote/index_definitions.h"

#include "delta/source/remote/sql_text.h"

namespace delta::remote {

std::vector<std::string> index_definitions(Link& link, Oid foreign_table) {
  constexpr const char* sql =
      "WITH RECURSIVE t(o)AS(SELECT to_regclass($1)::oid "
      "UNION SELECT inhrelid FROM t,pg_inherits WHERE inhparent=o)"
      "SELECT d FROM t,pg_index,substring(pg_get_indexdef(indexrelid),' (USING .*)')d "
      "WHERE indrelid=o AND indisvalid AND d>'' GROUP BY d ORDER BY length(d),d LIMIT 100";
  const pg::Result result = link.ask({sql, {{name_at_repository(foreign_table)}}});
  std::vector<std::string> definitions;
  for (int row = 0; row < result.rows(); ++row) definitions.push_back(result.text(row, 0));
  return definitions;
}

}  // namespace delta::remote
