// delta.unpack: a block of a cache's, as rows of a table's type. It reads and writes no table, so
// the INSERT around it is checked, logged and triggered as any other is.

#include <algorithm>
#include <memory>
#include <vector>

#include "delta/pg/lifetime.h"
#include "delta/pg/row_codec.h"
#include "delta/pg/translator.h"
#include "delta/pg/type_codec.h"
#include "delta/pg/varlena.h"

extern "C" {
#include "catalog/pg_type.h"
#include "executor/executor.h"
#include "funcapi.h"
#include "optimizer/optimizer.h"
#include "parser/parse_coerce.h"
#include "utils/array.h"
#include "utils/lsyscache.h"
#include "utils/tuplestore.h"
}

namespace delta::repository {
namespace {

void require_of_unpack(bool condition, const std::string& message) {
  if (condition) return;
  throw pg::Error(ERRCODE_INVALID_PARAMETER_VALUE, message,
                  "delta.unpack is for caches. To add rows yourself, use INSERT or COPY.");
}

std::vector<Datum> unpack_argument_elements(Datum array) {
  std::vector<Datum> elements;
  ArrayIterator iterator =
      pg::call([&] { return array_create_iterator(DatumGetArrayTypeP(array), 0, nullptr); });
  Datum element = 0;
  for (bool is_null = false;
       pg::call([&] { return array_iterate(iterator, &element, &is_null); });) {
    require_of_unpack(!is_null, "the names and types of columns must not be null");
    elements.push_back(element);
  }
  return elements;
}

/// Applies the column's type modifier and domain to a value of its base type. The INSERT will not,
/// since it finds them in the type of our result. Null if there are none.
ExprState* constraints_of(const FormData_pg_attribute* column, Oid base) {
  if (column->atttypid == base && column->atttypmod < 0) return nullptr;
  CaseTestExpr* value = makeNode(CaseTestExpr);
  value->typeId = base;
  value->typeMod = -1;
  value->collation = get_typcollation(base);
  Node* assigned =
      coerce_to_target_type(nullptr, reinterpret_cast<Node*>(value), base, column->atttypid,
                            column->atttypmod, COERCION_ASSIGNMENT, COERCE_IMPLICIT_CAST, -1);
  return ExecInitExpr(expression_planner(reinterpret_cast<Expr*>(assigned)), nullptr);
}

/// Makes a packed value one of its column, just as if it had come as a literal.
class UnpackedColumn {
 public:
  UnpackedColumn(Oid packed_type, const FormData_pg_attribute* column)
      : index_(column->attnum - 1),
        packed_(packed_type, CurrentMemoryContext),
        own_(column->atttypid, CurrentMemoryContext),
        constraints_(pg::call([&] { return constraints_of(column, own_.base_type()); })) {}

  void store(Datum value, bool is_null, ExprContext* context, Datum* values, bool* nulls) {
    // Nothing has checked that an xml is well formed.
    if (!is_null && (packed_.base_type() != own_.base_type() || own_.base_type() == XMLOID)) {
      value =
          own_.from_text(packed_.is_binary() ? packed_.to_text(value) : packed_.to_bytes(value));
    }
    if (constraints_ != nullptr) {
      context->caseValue_datum = value;
      context->caseValue_isNull = is_null;
      value = pg::call([&] { return ExecEvalExpr(constraints_, context, &is_null); });
    }
    values[index_] = value;
    nulls[index_] = is_null;
  }

 private:
  int index_;
  pg::TypeCodec packed_;
  pg::TypeCodec own_;
  ExprState* constraints_;
};

const FormData_pg_attribute* unpacked_column_named(TupleDesc row, std::string_view name) {
  for (int i = 0; i < row->natts; ++i) {
    const FormData_pg_attribute* column = TupleDescAttr(row, i);
    if (!column->attisdropped && name == NameStr(column->attname)) return column;
  }
  throw pg::Error(ERRCODE_UNDEFINED_COLUMN, "column \"" + std::string(name) + "\" does not exist",
                  "Give the foreign table the columns that the table has at the repository.");
}

bool may_be_packed(Oid type) {
  if (!pg::is_built_in(type)) return false;
  const char sort = pg::call([&] { return get_typtype(type); });
  return sort != '\0' && sort != TYPTYPE_PSEUDO;
}

}  // namespace

DELTA_SQL_FUNCTION(delta_unpack) {
  const char sort = pg::call([&] { return get_typtype(get_fn_expr_argtype(fcinfo->flinfo, 0)); });
  require_of_unpack(sort == TYPTYPE_COMPOSITE, "the first argument must have a table's type");
  require_of_unpack(!PG_ARGISNULL(1) && !PG_ARGISNULL(2) && !PG_ARGISNULL(3),
                    "only the first argument may be null");
  const std::vector<Datum> names = unpack_argument_elements(PG_GETARG_DATUM(1));
  const std::vector<Datum> type_numbers = unpack_argument_elements(PG_GETARG_DATUM(2));
  require_of_unpack(names.size() == type_numbers.size(), "each column must have one type");

  pg::call([&] { InitMaterializedSRF(fcinfo, 0); });
  const auto* result = reinterpret_cast<ReturnSetInfo*>(fcinfo->resultinfo);
  const int width = result->setDesc->natts;
  require_of_unpack(std::ssize(names) <= width, "there are more columns than the table has");
  std::vector<pg::ColumnType> types;
  std::vector<UnpackedColumn> columns;
  for (std::size_t i = 0; i < names.size(); ++i) {
    const Oid type = DatumGetObjectId(type_numbers[i]);
    require_of_unpack(may_be_packed(type), "type " + std::to_string(type) + " cannot be packed");
    types.push_back({type});
    columns.emplace_back(type, unpacked_column_named(result->setDesc, pg::bytes_of(names[i])));
  }

  pg::RowUnpacker unpacker(types, pg::RowUnpacker::Encoding::client);
  unpacker.open(pg::bytes_of(PG_GETARG_DATUM(3)));
  std::vector<Datum> packed(types.size());
  std::vector<Datum> values(width);
  const auto packed_nulls = std::make_unique<bool[]>(types.size());
  const auto nulls = std::make_unique<bool[]>(width);
  std::fill_n(nulls.get(), width, true);
  ExprContext* context = pg::call(CreateStandaloneExprContext);
  while (unpacker.next(packed.data(), packed_nulls.get())) {
    pg::check_for_interrupts();
    ResetExprContext(context);
    const pg::InContext scope(context->ecxt_per_tuple_memory);
    for (std::size_t i = 0; i < columns.size(); ++i) {
      columns[i].store(packed[i], packed_nulls[i], context, values.data(), nulls.get());
    }
    pg::call([&] {
      tuplestore_putvalues(result->setResult, result->setDesc, values.data(), nulls.get());
    });
  }
  pg::call([&] { FreeExprContext(context, /*isCommit=*/true); });
  return 0;
}

}  // namespace delta::repository
