// libpq counts no bytes, so they are worked out from the chapter "Message Formats" of the manual.

#include "delta/pg/connection_messages.h"

#include <algorithm>

#include "delta/pg/libpq.h"

namespace delta::pg {
namespace {

/// A message's type and length.
constexpr std::int64_t message_header_bytes = 5;
constexpr std::string_view error_field_codes = "SVCMDHPpqWstcdnFLR";

std::int64_t string_bytes(const char* text) {
  return static_cast<std::int64_t>(std::strlen(text)) + 1;
}

std::int64_t data_row_bytes(const PGresult* result) {
  std::int64_t bytes = 0;
  const int columns = PQnfields(result);
  for (int row = 0; row < PQntuples(result); ++row) {
    bytes += message_header_bytes + 2;
    for (int column = 0; column < columns; ++column) bytes += 4 + PQgetlength(result, row, column);
  }
  return bytes;
}

std::int64_t row_description_bytes(const PGresult* result) {
  std::int64_t bytes = message_header_bytes + 2;
  for (int column = 0; column < PQnfields(result); ++column) {
    bytes += string_bytes(PQfname(result, column)) + 18;
  }
  return bytes;
}

/// ParseComplete, BindComplete and CommandComplete.
std::int64_t completion_bytes(PGresult* result) {
  return 3 * message_header_bytes + string_bytes(PQcmdStatus(result));
}

std::int64_t error_bytes(const PGresult* result) {
  std::int64_t bytes = message_header_bytes + 1;
  for (const char code : error_field_codes) {
    if (const char* field = PQresultErrorField(result, code)) bytes += 1 + string_bytes(field);
  }
  return bytes;
}

ErrorFields error_fields(const PGresult* result) {
  ErrorFields fields;
  for (const char code : error_field_codes) {
    if (const char* field = PQresultErrorField(result, code)) fields.set(code, field);
  }
  fields.set(PG_DIAG_MESSAGE_PRIMARY, PQresultErrorMessage(result));  // For libpq's own errors.
  return fields;
}

}  // namespace

std::int64_t Statement::protocol_bytes() const {
  const std::int64_t parse = message_header_bytes + 1 + string_bytes(sql.c_str()) + 2;
  const std::int64_t bind = message_header_bytes + 10;
  const std::int64_t describe = message_header_bytes + 2;
  const std::int64_t execute = message_header_bytes + 5;
  std::int64_t bytes = parse + bind + describe + execute;
  for (const Argument& argument : arguments) {
    bytes += 4 + 2 + 4;  // Its type, format and length.
    if (argument.value) bytes += std::ssize(*argument.value);
  }
  return bytes;
}

void Result::Clear::operator()(PGresult* result) const { PQclear(result); }

int Result::rows() const { return PQntuples(get()); }
int Result::columns() const { return PQnfields(get()); }
Oid Result::type(int column) const { return PQftype(get(), column); }

std::optional<std::string_view> Result::value(int row, int column) const {
  if (row >= rows() || column >= columns()) {
    throw Error(ERRCODE_PROTOCOL_VIOLATION, "a remote result lacks a value that was asked for");
  }
  if (PQgetisnull(get(), row, column) != 0) return std::nullopt;
  return std::string_view(PQgetvalue(get(), row, column), PQgetlength(get(), row, column));
}

std::string Result::text(int row, int column) const {
  return std::string(value(row, column).value_or(""));
}

std::string Result::tag() const { return PQcmdStatus(get()); }

std::int64_t Result::affected_rows() const {
  const std::string text = tag();
  return std::strtoll(text.c_str() + (text.rfind(' ') + 1), nullptr, 10);
}

Error Result::error() const { return error_fields(get()).error(); }
bool Result::is_fatal() const { return error_fields(get()).is_fatal(); }

std::int64_t Result::protocol_bytes() const {
  switch (PQresultStatus(get())) {
    case PGRES_SINGLE_TUPLE:
      return data_row_bytes(get());
    case PGRES_TUPLES_OK:
      return row_description_bytes(get()) + data_row_bytes(get()) + completion_bytes(get());
    case PGRES_COMMAND_OK:
      return message_header_bytes + completion_bytes(get());
    case PGRES_PIPELINE_SYNC:
      return message_header_bytes + 1;
    case PGRES_FATAL_ERROR:
      return result_ ? error_bytes(get()) : 0;
    default:
      return 0;
  }
}

std::string ErrorFields::get(char code) const {
  const auto found = std::ranges::find(fields_, code, &std::pair<char, std::string>::first);
  return found == fields_.end() ? std::string() : found->second;
}

Error ErrorFields::error() const {
  const std::string state = get(PG_DIAG_SQLSTATE);
  Error error(state.size() == 5 ? MAKE_SQLSTATE(state[0], state[1], state[2], state[3], state[4])
                                : ERRCODE_CONNECTION_FAILURE,
              get(PG_DIAG_MESSAGE_PRIMARY), get(PG_DIAG_MESSAGE_HINT), get(PG_DIAG_MESSAGE_DETAIL));
  error.context = get(PG_DIAG_CONTEXT);
  return error;
}

bool ErrorFields::is_fatal() const {
  // Poolers send the localized severity only.
  std::string severity = get(PG_DIAG_SEVERITY_NONLOCALIZED);
  if (severity.empty()) severity = get(PG_DIAG_SEVERITY);
  return severity != "ERROR";
}

}  // namespace delta::pg
