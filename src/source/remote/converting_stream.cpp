#include "delta/source/remote/converting_stream.h"

#include <algorithm>

#include "delta/pg/conversion.h"
#include "delta/pg/lifetime.h"
#include "delta/source/remote/options.h"
#include "delta/source/remote/plain.h"
#include "delta/source/remote/sql_text.h"

extern "C" {
#include "catalog/pg_type.h"
#include "utils/lsyscache.h"
}

namespace delta::remote {
namespace {

/// How long the repository may look for a column's bad value, in microseconds.
constexpr std::int64_t search_limit = 1'000'000;

bool is_read_at_cache(const ConvertedColumn& column) {
  return column.conversion.way == Conversion::Way::at_cache;
}

bool is_about_data(int sqlstate) { return ERRCODE_TO_CATEGORY(sqlstate) == ERRCODE_DATA_EXCEPTION; }

class ConvertingStream final : public RowStream {
 public:
  ConvertingStream(Link& link, const wire::Query& query, std::span<const pg::ColumnType> columns,
                   std::vector<ConvertedColumn> converted, const Shipper& ship)
      : link_(link), settings_(query.settings), converted_(std::move(converted)) {
    std::vector<pg::ColumnType> sent(columns.begin(), columns.end());
    for (std::size_t place = 0; place < sent.size(); ++place) {
      const Oid type = pg::call([&] { return getBaseType(sent[place].type); });
      const auto origin = std::ranges::find_if(converted_, [&](const ConvertedColumn& column) {
        return is_read_at_cache(column) && column.conversion.declared.type == type;
      });
      if (origin == converted_.end()) continue;
      texts_.push_back({place, &*origin, {TEXTOID, origin->conversion.declared}});
      sent[place] = {TEXTOID};
    }
    naming_the_column([&] { rows_ = ship(sent); });
  }

  bool next(Datum* values, bool* nulls) override {
    bool found = false;
    naming_the_column([&] { found = rows_->next(values, nulls); });
    if (found && !texts_.empty()) read_texts(values, nulls);
    return found;
  }

  Traffic traffic() const override { return rows_->traffic(); }

 private:
  /// An output that the repository can only send as text.
  struct Text {
    std::size_t place;
    const ConvertedColumn* origin;
    pg::Conversion read;
  };

  template <typename Work>
  void naming_the_column(const Work& work) {
    try {
      work();
    } catch (pg::Error& error) {
      if (is_about_data(error.sqlstate)) blame(error, suspects_at_repository(error.sqlstate));
      throw;
    }
  }

  void read_texts(Datum* values, const bool* nulls) {
    pg::call([&] { MemoryContextReset(row_memory_.get()); });
    const pg::InContext scope(row_memory_.get());
    for (Text& text : texts_) {
      try {
        if (!nulls[text.place]) values[text.place] = text.read(values[text.place]);
      } catch (const pg::ServerError& failure) {
        pg::Error error(failure.data->sqlerrcode, failure.data->message);
        blame(error, {*text.origin});
        if (is_about_data(error.sqlstate)) failure.reword(error);
        throw;
      }
    }
  }

  /// Those whose values give such an error, or else those that have too many values to tell.
  std::vector<ConvertedColumn> suspects_at_repository(int sqlstate) const {
    std::vector<ConvertedColumn> failed;
    std::vector<ConvertedColumn> unfinished;
    for (const ConvertedColumn& column : converted_) {
      if (is_read_at_cache(column) || !column.conversion.can_fail()) continue;
      const std::string name = table_options(column.table).column_names[column.attribute - 1];
      const wire::Query query{.sql = "SELECT count(" + column.conversion.sql(identifier(name)) +
                                     ") FROM " + name_at_repository(column.table),
                              .settings = settings_};
      const pg::ColumnType count{INT8OID};
      try {
        if (!link_.time_request(plain_request(query, {&count, 1}), search_limit)) {
          unfinished.push_back(column);
        }
      } catch (const pg::Error& error) {
        // The search may meet another bad value first.
        (error.sqlstate == sqlstate ? failed : unfinished).push_back(column);
      }
    }
    return failed.empty() ? unfinished : failed;
  }

  static void blame(pg::Error& error, const std::vector<ConvertedColumn>& suspects) {
    if (suspects.empty()) return;
    std::vector<std::string> names;
    names.reserve(suspects.size());
    for (const ConvertedColumn& column : suspects) {
      names.push_back(column_in_words(column.table, column.attribute));
    }
    error.detail += (error.detail.empty() ? "" : "\n") + std::string("A value of ") +
                    joined(names, " or of ") + " cannot be read as the type that is declared.";
    error.hint =
        "Give the column the repository's type, or text, with ALTER FOREIGN TABLE ... ALTER "
        "COLUMN ... TYPE.";
  }

  Link& link_;
  std::vector<wire::Query::Setting> settings_;
  std::vector<ConvertedColumn> converted_;
  pg::LastingContext row_memory_{"delta converted row"};
  std::vector<Text> texts_;
  std::unique_ptr<RowStream> rows_;
};

}  // namespace

std::unique_ptr<RowStream> ship_converting(Link& link, const wire::Query& query,
                                           std::span<const pg::ColumnType> columns,
                                           std::vector<ConvertedColumn> converted,
                                           const Shipper& ship) {
  if (converted.empty()) return ship(columns);
  return std::make_unique<ConvertingStream>(link, query, columns, std::move(converted), ship);
}

}  // namespace delta::remote
