#include "delta/pg/text_encoding.h"

extern "C" {
#include "mb/pg_wchar.h"
#include "utils/memutils.h"
}

namespace delta::pg {
namespace {

std::string_view recode(std::string_view text, char* (*convert)(const char*, int)) {
  if (text.empty()) return "";
  if (!AllocSizeIsValid(text.size())) {
    ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED), errmsg("string is too long"));
  }
  const char* result = convert(text.data(), static_cast<int>(text.size()));
  return result == text.data() ? text : result;
}

}  // namespace

std::string_view to_client_encoding(std::string_view text) {
  return recode(text, pg_server_to_client);
}

std::string_view from_client_encoding(std::string_view text) {
  return recode(text, pg_client_to_server);
}

// Neither call can fail: the first needs no conversion, and the server keeps those it has used.
InDatabaseEncoding::InDatabaseEncoding() : previous_(pg_get_client_encoding()) {
  if (previous_ != GetDatabaseEncoding()) SetClientEncoding(GetDatabaseEncoding());
}

InDatabaseEncoding::~InDatabaseEncoding() {
  if (previous_ != pg_get_client_encoding()) SetClientEncoding(previous_);
}

}  // namespace delta::pg
