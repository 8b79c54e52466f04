#include "delta/pg/ask_here.h"

#include "delta/pg/error.h"

extern "C" {
#include "catalog/pg_type.h"
#include "executor/spi.h"
#include "utils/builtins.h"
#include "utils/guc.h"
}

namespace delta::pg {

TextRows ask_here(const std::string& sql, const std::vector<std::string>& arguments) {
  std::vector<Oid> types(arguments.size(), TEXTOID);
  std::vector<Datum> values(arguments.size());
  const int level = NewGUCNestLevel();
  call([&] {
    set_config_option("search_path", "pg_catalog, pg_temp", PGC_USERSET, PGC_S_SESSION,
                      GUC_ACTION_SAVE, true, 0, false);
    SPI_connect();
    for (std::size_t i = 0; i < values.size(); ++i) {
      values[i] = CStringGetTextDatum(arguments[i].c_str());
    }
    SPI_execute_with_args(sql.c_str(), static_cast<int>(values.size()), types.data(), values.data(),
                          nullptr, false, 0);
  });
  TextRows rows(SPI_processed);
  for (std::size_t row = 0; row < rows.size(); ++row) {
    for (int column = 1; column <= SPI_tuptable->tupdesc->natts; ++column) {
      const char* value = call(
          [&] { return SPI_getvalue(SPI_tuptable->vals[row], SPI_tuptable->tupdesc, column); });
      rows[row].emplace_back(value == nullptr ? "" : value);
    }
  }
  call([&] {
    SPI_finish();
    AtEOXact_GUC(true, level);
  });
  return rows;
}

}  // namespace delta::pg
