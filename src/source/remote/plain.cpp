#include "delta/source/remote/plain.h"

#include <algorithm>

#include "delta/pg/changed_calls.h"
#include "delta/pg/exact_text.h"
#include "delta/pg/exactness.h"
#include "delta/pg/lifetime.h"
#include "delta/pg/translator.h"
#include "delta/source/remote/sql_text.h"

extern "C" {
#include "access/transam.h"
#include "catalog/pg_type.h"
#include "lib/stringinfo.h"
#include "mb/pg_wchar.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/timestamp.h"
}

namespace delta::remote {
namespace {

/// Their binary form holds no OID and no text. Text would be taken to be in the encoding of this
/// session's client, and the OIDs of other types differ between servers.
constexpr Oid portable_types[] = {
    BOOLOID,      CHAROID,      INT2OID,      INT4OID,        INT8OID,      FLOAT4OID,   FLOAT8OID,
    NUMERICOID,   CASHOID,      OIDOID,       BYTEAOID,       UUIDOID,      BITOID,      VARBITOID,
    DATEOID,      TIMEOID,      TIMESTAMPOID, TIMESTAMPTZOID, TIMETZOID,    INTERVALOID, INETOID,
    CIDROID,      MACADDROID,   MACADDR8OID,  POINTOID,       LSEGOID,      PATHOID,     BOXOID,
    POLYGONOID,   LINEOID,      CIRCLEOID,    INT4RANGEOID,   INT8RANGEOID, NUMRANGEOID, TSRANGEOID,
    TSTZRANGEOID, DATERANGEOID, PG_LSNOID};

Oid base_type(Oid type) {
  return pg::call([&] { return getBaseType(type); });
}

bool crosses_in_binary(Oid type) {
  // These cannot receive the empty value that they send.
  if (type == INT2VECTOROID || type == OIDVECTOROID) return false;
  const Oid element = pg::call([&] { return get_element_type(type); });
  return std::ranges::count(portable_types, OidIsValid(element) ? element : type) > 0;
}

/// Whether the binary form is the text itself.
bool is_string(Oid type) {
  return type == TEXTOID || type == VARCHAROID || type == BPCHAROID || type == NAMEOID ||
         type == JSONOID;
}

std::string type_name(Oid type) {
  if (!pg::is_built_in(type)) return "a type that is not built in";
  const char* name =
      pg::call([&] { return format_type_extended(type, -1, FORMAT_TYPE_ALLOW_INVALID); });
  return std::string("type ") + name;
}

/// InvalidOid unless the type has the same OID everywhere.
Oid portable_oid(const std::string& name) {
  if (name.find('.') != name.npos && !name.starts_with("pg_catalog.")) return InvalidOid;
  const Oid type = pg::call([&] { return pg::parse_type(name.c_str(), /*missing_ok=*/true); });
  return pg::is_built_in(type) ? type : InvalidOid;
}

/// libpq asks for all columns in one format, so those that must cross as text are cast to it.
std::string with_casts(const std::string& sql, std::span<const pg::ColumnType> columns) {
  std::vector<std::string> names;
  std::vector<std::string> outputs;
  for (const pg::ColumnType& column : columns) {
    const Oid type = base_type(column.type);
    names.push_back("c" + std::to_string(names.size()));
    outputs.push_back(names.back() + (means_the_same_everywhere(type) ? "" : "::text"));
  }
  if (outputs == names) return sql;
  return "SELECT " + joined(outputs, ",") + " FROM (" + sql + ") q(" + joined(names, ",") + ")";
}

pg::Error mismatch(const std::string& detail) {
  return {ERRCODE_DATATYPE_MISMATCH, "a foreign table does not match its table at the repository",
          "Drop the foreign table and import it again with IMPORT FOREIGN SCHEMA.", detail};
}

constexpr int infinite_intervals = 17;

void refuse_extreme_intervals(Oid type, Datum value) {
  if (type == INTERVALARRAYOID) {
    ArrayIterator elements = array_create_iterator(DatumGetArrayTypeP(value), 0, nullptr);
    for (bool is_null = false; array_iterate(elements, &value, &is_null);) {
      if (!is_null) refuse_extreme_intervals(INTERVALOID, value);
    }
  }
  if (type != INTERVALOID) return;
  const Interval* span = DatumGetIntervalP(value);
  if ((span->month == PG_INT32_MAX && span->day == PG_INT32_MAX && span->time == PG_INT64_MAX) ||
      (span->month == PG_INT32_MIN && span->day == PG_INT32_MIN && span->time == PG_INT64_MIN)) {
    ereport(ERROR, errcode(ERRCODE_DATETIME_VALUE_OUT_OF_RANGE),
            errmsg("an interval from the repository cannot be represented here"),
            errdetail("Infinite intervals exist from PostgreSQL %d.", infinite_intervals),
            errhint("Cast it to text, or leave such rows out with isfinite()."));
  }
}

}  // namespace

bool means_the_same_everywhere(Oid type) { return crosses_in_binary(type) || is_string(type); }

Request plain_request(const wire::Query& query, std::span<const pg::ColumnType> columns) {
  pg::Statement statement{with_casts(query.sql, columns), {}, pg::Format::binary};
  std::vector<std::string> declarations;
  for (const wire::Query::Parameter& parameter : query.parameters) {
    const Oid type = portable_oid(parameter.type);
    statement.arguments.push_back(
        {parameter.value, parameter.binary ? pg::Format::binary : pg::Format::text, type});
    if (OidIsValid(type)) continue;
    declarations.push_back("$" + std::to_string(statement.arguments.size()) +
                           "::" + parameter.type);
  }
  // A parameter's first use fixes its type, which lets the others be declared by name.
  if (!declarations.empty()) {
    statement.sql = "WITH \"delta types\" AS (SELECT " + joined(declarations, ",") +
                    ") SELECT * FROM (" + statement.sql + ") q";
  }

  Request request{{std::move(statement)}, standard_settings()};
  for (const wire::Query::Setting& setting : query.settings) {
    request.settings[setting.name] = setting.value;
  }
  return request;
}

pg::Statement plain_statement(const wire::Query& query) {
  pg::Statement statement;
  for (const wire::Query::Parameter& parameter : query.parameters) {
    statement.arguments.push_back(
        {parameter.value, parameter.binary ? pg::Format::binary : pg::Format::text,
         parameter.type.empty() ? InvalidOid : portable_oid(parameter.type)});
  }
  statement.sql = with_parameters_replaced(query.sql, [&](std::size_t place) {
    const std::string name = "$" + std::to_string(place + 1);
    const std::string& type = query.parameters.at(place).type;
    const bool needs_cast = !type.empty() && !OidIsValid(statement.arguments[place].type);
    return needs_cast ? "(" + name + "::" + type + ")" : name;
  });
  return statement;
}

void PlainReader::DeleteContext::operator()(MemoryContext context) const {
  MemoryContextDelete(context);
}

PlainReader::PlainReader(std::span<const pg::ColumnType> columns, int version, pg::Format format)
    : extreme_intervals_differ_((version < infinite_intervals) !=
                                (own_profile().version < infinite_intervals)),
      format_(format),
      columns_(columns.size()) {
  pg::call([&] {
    memory_.reset(AllocSetContextCreate(TopMemoryContext, "delta reader", ALLOCSET_SMALL_SIZES));
    row_memory_ = AllocSetContextCreate(memory_.get(), "delta row", ALLOCSET_DEFAULT_SIZES);
  });
  for (std::size_t i = 0; i < columns.size(); ++i) {
    Column& column = columns_[i];
    column.type = base_type(columns[i].type);
    column.binary = format == pg::Format::binary && crosses_in_binary(column.type);
    pg::call([&] {
      Oid function = InvalidOid;
      const auto find = column.binary ? getTypeBinaryInputInfo : getTypeInputInfo;
      find(column.type, &function, &column.io_parameter);
      fmgr_info_cxt(function, &column.function, memory_.get());
    });
  }
}

void PlainReader::check(const pg::Result& result) const {
  // SQL for no columns may select a placeholder.
  if (!columns_.empty() && result.columns() != std::ssize(columns_)) {
    throw mismatch("The result has " + std::to_string(result.columns()) + " columns, not " +
                   std::to_string(columns_.size()) + ".");
  }
  if (format_ == pg::Format::text) return;
  for (int i = 0; i < std::ssize(columns_); ++i) {
    const Oid type = result.type(i);
    if (columns_[i].binary ? type == columns_[i].type : is_string(type)) continue;
    throw mismatch("Column " + std::to_string(i + 1) + " of the result has " + type_name(type) +
                   " there, and " + type_name(columns_[i].type) + " here.");
  }
}

void PlainReader::read(const pg::Result& result, int row, Datum* values, bool* nulls) {
  const pg::InContext in_row(row_memory_);
  pg::call([&] {
    MemoryContextReset(row_memory_);
    for (int i = 0; i < std::ssize(columns_); ++i) {
      const std::optional<std::string_view> bytes = result.value(row, i);
      nulls[i] = !bytes;
      values[i] = bytes ? read_value(columns_[i], *bytes) : 0;
    }
  });
}

Datum PlainReader::read_value(Column& column, std::string_view bytes) const {
  char* data = const_cast<char*>(bytes.data());
  const int size = static_cast<int>(bytes.size());
  if (!column.binary) {
    pg_verifymbstr(data, size, /*noError=*/false);
    if (pg::spelling_of(column.type) != nullptr) {
      return pg::read_exact_text(column.type, data);
    }
    return InputFunctionCall(&column.function, data, column.io_parameter, -1);
  }
  StringInfoData buffer{data, size, size + 1, 0};
  const Datum value = ReceiveFunctionCall(&column.function, &buffer, column.io_parameter, -1);
  if (extreme_intervals_differ_) refuse_extreme_intervals(column.type, value);
  return value;
}

}  // namespace delta::remote
