#include "delta/cache/write/row_writer.h"

#include <algorithm>
#include <memory>

#include "delta/pg/lifetime.h"
#include "delta/pg/row_codec.h"
#include "delta/pg/text_encoding.h"
#include "delta/pg/translator.h"
#include "delta/pg/varlena.h"
#include "delta/source/remote/exact_outputs.h"
#include "delta/source/remote/link.h"
#include "delta/source/remote/options.h"
#include "delta/source/remote/sql_text.h"

extern "C" {
#include "access/htup_details.h"
#include "access/sysattr.h"
#include "catalog/pg_type.h"
#include "executor/executor.h"
#include "pgtime.h"
#include "utils/datum.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
}

namespace delta::write {
namespace {

/// Of one statement, in PostgreSQL's protocol.
constexpr std::size_t max_arguments = 65535;
/// Fewer rows take no more bytes as SQL.
constexpr std::size_t least_packed_rows = 8;

}  // namespace

RowWriter::RowWriter(const Task& task, MemoryContext context)
    : user_(task.user), name_(RelationGetRelationName(task.table)), memory_(pg::call([&] {
        return AllocSetContextCreate(context, "delta written rows", ALLOCSET_DEFAULT_SIZES);
      })) {
  const remote::TableOptions options = remote::table_options(RelationGetRelid(task.table));
  server_ = options.server;
  change_ = {.command = task.command,
             .table = remote::qualified(options.schema_name, options.table_name),
             .skips_conflicts = task.skips_conflicts};
  const auto attribute = [&](AttrNumber number) {
    return TupleDescAttr(RelationGetDescr(task.table), number - 1);
  };

  for (const AttrNumber number : task.assigned) {
    const std::string& name = options.column_names[number - 1];
    if (attribute(number)->attgenerated != '\0') {
      change_.generated.push_back(remote::identifier(name));
      continue;
    }
    names_.push_back(name);
    change_.columns.push_back(remote::identifier(name));
    sent_.push_back(column_of(number, attribute(number)->atttypid, context));
  }
  if (task.command != CMD_INSERT) {
    sent_.push_back(column_of(SelfItemPointerAttributeNumber, TIDOID, context));
    sent_.push_back(column_of(TableOidAttributeNumber, OIDOID, context));
  }
  for (const AttrNumber number : task.returned) {
    const bool is_ctid = number == SelfItemPointerAttributeNumber;
    returned_.push_back(column_of(number, is_ctid ? TIDOID : attribute(number)->atttypid, context));
    change_.returned.push_back(returned_.back().codec.returning_sql(
        is_ctid ? "ctid" : remote::identifier(options.column_names[number - 1])));
  }
}

RowWriter::Column RowWriter::column_of(AttrNumber number, Oid type, MemoryContext context) const {
  Column column{number, ValueCodec(type, context)};
  pg::call([&] { get_typlenbyval(type, &column.length, &column.by_value); });
  return column;
}

std::string RowWriter::sql() const {
  RowSql parameters;
  while (parameters.size() < sent_.size()) {
    parameters.push_back("$" + std::to_string(parameters.size() + 1));
  }
  return one_row_sql(change_, parameters);
}

void RowWriter::add(TupleTableSlot* row, std::optional<RowIdentity> identity) {
  if (!names_.empty()) pg::call([&] { slot_getallattrs(row); });
  const pg::InContext scope(memory_);
  for (const Column& column : sent_) {
    if (column.number > 0) {
      keep(column, row->tts_values[column.number - 1], row->tts_isnull[column.number - 1]);
    } else {
      const bool is_ctid = column.number == SelfItemPointerAttributeNumber;
      keep(column, is_ctid ? identity->ctid : identity->table, /*is_null=*/false);
    }
  }
  ++rows_;
}

void RowWriter::keep(const Column& column, Datum value, bool is_null) {
  if (!is_null && !column.by_value) {
    value = pg::call([&] {
      return column.length == -1 ? PointerGetDatum(PG_DETOAST_DATUM_COPY(value))
                                 : datumCopy(value, /*typByVal=*/false, column.length);
    });
    bytes_ += pg::call([&] { return datumGetSize(value, /*typByVal=*/false, column.length); });
  }
  bytes_ += sizeof(Datum);
  values_.push_back({value, is_null});
}

std::span<const NullableDatum> RowWriter::waiting_row(std::size_t row) const {
  return std::span(values_).subspan(row * sent_.size(), sent_.size());
}

/// A batch has literals, since a parameter's number and framing take more bytes than most values.
pg::Statement RowWriter::plain_statement(std::size_t& next) {
  const pg::InDatabaseEncoding encoding;
  const bool is_batch = rows_ > 1;
  pg::Statement statement;
  std::vector<RowSql> rows;
  pg::Scratch scratch;
  for (; next < rows_ && statement.arguments.size() + sent_.size() <= max_arguments; ++next) {
    const pg::InContext scope(scratch.reset());
    RowSql& row = rows.emplace_back();
    for (const NullableDatum& value : waiting_row(next)) {
      row.push_back(sent_[row.size()].codec.sql(value.value, value.isnull, is_batch, statement));
    }
  }
  statement.sql = is_batch ? batch_sql(change_, rows) : one_row_sql(change_, rows.front());
  return statement;
}

std::optional<pg::Statement> RowWriter::packed_statement() {
  const pg::InDatabaseEncoding encoding;
  std::vector<pg::ColumnType> types;
  std::vector<std::string> type_numbers;
  for (const Column& column : sent_) {
    types.push_back({column.codec.packed_type()});
    type_numbers.push_back(std::to_string(types.back().type));
  }

  pg::RowPacker packer(types);
  std::vector<Datum> values(sent_.size());
  const auto nulls = std::make_unique<bool[]>(sent_.size());
  pg::Scratch scratch;
  for (std::size_t row = 0; row < rows_; ++row) {
    const pg::InContext scope(scratch.reset());
    const std::span<const NullableDatum> waiting = waiting_row(row);
    for (std::size_t i = 0; i < waiting.size(); ++i) {
      values[i] = waiting[i].value;
      nulls[i] = waiting[i].isnull;
      if (nulls[i] || types[i].type == sent_[i].codec.base_type()) continue;
      const std::optional<std::string_view> text = sent_[i].codec.text(values[i]);
      if (!text) return std::nullopt;
      values[i] = pg::datum_of(*text);
    }
    packer.add(values.data(), nulls.get());
  }
  return pg::Statement{packed_sql(change_),
                       {{remote::array_text(names_)},
                        {remote::array_text(type_numbers)},
                        {packer.take_block(), pg::Format::binary}}};
}

bool RowWriter::should_pack() const {
  if (change_.command != CMD_INSERT || rows_ < least_packed_rows || sent_.empty()) return false;
  // A link of its own, which gives its connection back before the write wants one.
  remote::Link link(server_, user_);
  return link.has_extension() && remote::packs_exactly(link);
}

remote::Settings RowWriter::settings() const {
  remote::Settings settings = remote::standard_settings();
  for (const Column& column : sent_) {
    const Oid type = column.codec.base_type();
    // It matters if the repository's column has another type.
    if (type == TIMESTAMPTZOID || type == TIMESTAMPTZARRAYOID) {
      settings["TimeZone"] = pg_get_timezone_name(session_timezone);
    }
    if (type == XMLOID || type == XMLARRAYOID || !pg::is_built_in(type)) {
      settings["xmloption"] = "content";
    }
  }
  return settings;
}

pg::Result RowWriter::run(pg::Statement statement) const {
  remote::Request request{.settings = settings()};
  request.statements.push_back(std::move(statement));
  return std::move(remote::Link(server_, user_).write(request).front());
}

std::size_t RowWriter::send_all() {
  const pg::InContext scope(memory_);
  std::size_t changed = 0;
  try {
    std::optional<pg::Statement> packed = should_pack() ? packed_statement() : std::nullopt;
    if (packed) changed = run(std::move(*packed)).affected_rows();
    for (std::size_t next = packed ? rows_ : 0; next < rows_;) {
      changed += run(plain_statement(next)).affected_rows();
    }
  } catch (pg::Error& error) {
    // COPY names the line that it has reached, which may be far past the one at fault.
    if (rows_ > 1) {
      error.context += (error.context.empty() ? "" : "\n") +
                       ("a batch of " + std::to_string(rows_)) + " rows for foreign table \"" +
                       name_ + "\"";
    }
    throw;
  }
  const std::size_t passed_over = rows_ - std::min(changed, rows_);
  forget_rows();
  return passed_over;
}

bool RowWriter::send_one(TupleTableSlot* row) {
  const pg::InContext scope(memory_);
  std::size_t next = 0;
  const pg::Result result = run(plain_statement(next));
  const bool is_changed = returned_.empty() ? result.affected_rows() > 0 : result.rows() > 0;
  if (is_changed && !returned_.empty()) store_returned(result, row);
  forget_rows();
  return is_changed;
}

void RowWriter::store_returned(const pg::Result& result, TupleTableSlot* row) {
  const int width = row->tts_tupleDescriptor->natts;
  std::vector<Datum> values(width);
  const auto nulls = std::make_unique<bool[]>(width);
  std::fill_n(nulls.get(), width, true);
  ItemPointerData ctid;
  ItemPointerSetInvalid(&ctid);

  const pg::InDatabaseEncoding encoding;
  for (int i = 0; i < std::ssize(returned_); ++i) {
    const std::optional<std::string_view> text = result.value(0, i);
    if (!text) continue;
    Column& column = returned_[i];
    const Datum value = column.codec.read_returned(*text);
    if (column.number == SelfItemPointerAttributeNumber) {
      ctid = *reinterpret_cast<ItemPointer>(DatumGetPointer(value));
    } else {
      values[column.number - 1] = value;
      nulls[column.number - 1] = false;
    }
  }

  pg::call([&] {
    HeapTuple tuple = heap_form_tuple(row->tts_tupleDescriptor, values.data(), nulls.get());
    // Otherwise xmin and its kin would show the fields that a composite value keeps there.
    HeapTupleHeaderSetXmin(tuple->t_data, InvalidTransactionId);
    HeapTupleHeaderSetXmax(tuple->t_data, InvalidTransactionId);
    HeapTupleHeaderSetCmin(tuple->t_data, FirstCommandId);
    tuple->t_self = ctid;
    ExecForceStoreHeapTuple(tuple, row, /*shouldFree=*/false);
    ExecMaterializeSlot(row);
    row->tts_tid = ctid;
  });
}

void RowWriter::forget_rows() {
  values_ = std::vector<NullableDatum>();
  rows_ = bytes_ = 0;
  MemoryContextReset(memory_);
}

}  // namespace delta::write
