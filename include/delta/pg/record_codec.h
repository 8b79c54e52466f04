#pragma once

#include <map>
#include <string>
#include <string_view>

#include "delta/pg/type_codec.h"

namespace delta::pg {

/// Anonymous records, which PostgreSQL can write but not read, since neither of its forms says
/// enough about the fields. Here each value names them and their types; blocks compress the
/// repetition. The conventions are TypeCodec's.
class RecordCodec {
 public:
  explicit RecordCodec(MemoryContext context) : context_(context) {}

  std::string write_record(Datum record);
  Datum read_record(std::string_view bytes);
  std::string write_array(Datum array);
  Datum read_array(std::string_view bytes);

 private:
  struct Field {
    std::string type_name;
    TypeCodec codec;
  };
  Field& field_of(Oid type);
  Field& field_named(const std::string& type_name);

  MemoryContext context_;
  std::map<Oid, Field> fields_;
  std::map<std::string, Oid> types_;
};

}  // namespace delta::pg
