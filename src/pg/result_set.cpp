#include "delta/pg/result_set.h"

#include <memory>
#include <stdexcept>

#include "delta/pg/varlena.h"

extern "C" {
#include "catalog/pg_type.h"
#include "funcapi.h"
#include "utils/array.h"
}

namespace delta::pg {

ResultSet::Value::Value(std::string_view text) : datum(datum_of(text)) {}

ResultSet::Value::Value(const std::vector<std::string>& texts) {
  std::vector<Datum> elements;
  elements.reserve(texts.size());
  for (const std::string& text : texts) elements.push_back(datum_of(text));
  datum = call([&] {
    return PointerGetDatum(construct_array(elements.data(), static_cast<int>(elements.size()),
                                           TEXTOID, -1, false, TYPALIGN_INT));
  });
}

ResultSet::Value ResultSet::Value::of(Datum datum) {
  Value value(false);
  value.datum = datum;
  return value;
}

ResultSet::ResultSet(FunctionCallInfo call) : call_(call) {
  pg::call([&] { InitMaterializedSRF(call, MAT_SRF_USE_EXPECTED_DESC); });
}

void ResultSet::add(std::initializer_list<Value> row) {
  auto* result = reinterpret_cast<ReturnSetInfo*>(call_->resultinfo);
  if (std::ssize(row) != result->setDesc->natts) {
    throw std::logic_error("the library does not match the extension's SQL");
  }
  std::vector<Datum> values;
  const auto nulls = std::make_unique<bool[]>(row.size());
  for (const Value& value : row) {
    nulls[values.size()] = value.null;
    values.push_back(value.datum);
  }
  call([&] {
    tuplestore_putvalues(result->setResult, result->setDesc, values.data(), nulls.get());
  });
}

}  // namespace delta::pg
