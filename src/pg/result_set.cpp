#include "delta/pg/result_set.h"

#include <memory>
#include <stdexcept>
#include <vector>

#include "delta/pg/varlena.h"

extern "C" {
#include "funcapi.h"
}

namespace delta::pg {

ResultSet::Value::Value(std::string_view text) : datum(datum_of(text)) {}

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
