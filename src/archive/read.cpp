#include <algorithm>
#include <charconv>
#include <cmath>

#include "delta/archive/archive.h"
#include "delta/archive/grid_sql.h"
#include "delta/coverage/holdings.h"
#include "delta/coverage/tiling.h"
#include "delta/pg/table.h"
#include "delta/pg/text_encoding.h"
#include "delta/remote/sql_text.h"
#include "delta/wire/damaged.h"

extern "C" {
#include "catalog/pg_type.h"
}

namespace delta::archive {
namespace {

using space::Object;
using Expected = std::map<Object, std::optional<Digest>>;

/// Digests are sums, so that a sum of digests can vouch for them all.
constexpr std::int64_t modulus = std::int64_t{1} << 62;
constexpr std::size_t block_bytes = 1 << 20;

std::vector<Object> objects_in(const Table& table, const wire::TableRequest& request,
                               const space::RangeSet& keys) {
  return coverage::Tiling(table.description.curve, request.depth).objects(keys);
}

std::vector<Object> all_objects(const Table& table, const wire::TableRequest& request,
                                const Expected& digested) {
  std::vector<Object> objects = objects_in(table, request, coverage::keys_of(request.wanted));
  for (const auto& [object, digest] : digested) objects.push_back(object);
  std::ranges::sort(objects);
  objects.erase(std::unique(objects.begin(), objects.end()), objects.end());
  return objects;
}

/// The statement. Its first column is NULL in the rows of the table. In one more row it is the
/// summary: the snapshot, whether the server is a standby, the threshold, and whether the expected
/// digests hold, each ended by a space; then the number and digest of every other cell with rows.
class Statement {
 public:
  Statement(const Table& table, const wire::TableRequest& request, const Expected& digested)
      : table_(table),
        request_(request),
        digested_(digested),
        frame_(table.description, request.depth, all_objects(table, request, digested)),
        name_(remote::qualified(table.options.schema_name, table.options.table_name)) {
    // The text of a row must not depend on who asks.
    top_ = request.top && request.top->query.settings.empty() ? &*request.top : nullptr;
    query_.settings = {{"TimeZone", "UTC"}};
    if (top_ != nullptr) {
      query_.parameters = top_->query.parameters;
      query_.sql = "WITH \"delta top\"(v)AS(SELECT " + ordinal_sql(column(top_->column), "v") +
                   " FROM(" + top_->query.sql + ")q(v))";
    }
    if (!request.wanted.empty()) query_.sql += "(" + rows_sql() + ")UNION ALL ";
    query_.sql += summary_sql();
  }

  const wire::Query& query() const { return query_; }
  const Frame& frame() const { return frame_; }
  std::vector<int> columns() const { return coverage::columns_of(request_.wanted).members(); }

  /// Zero for no limit.
  std::uint64_t max_rows() const {
    double width = 1;
    for (const int number : columns()) width += column(number).packed_width;
    return static_cast<std::uint64_t>(std::ceil(static_cast<double>(request_.byte_limit) / width));
  }

 private:
  const wire::Description::Column& column(int number) const {
    return table_.description.columns.at(number);
  }

  std::string among(std::span<const Object> objects, const std::string& number) {
    query_.parameters.push_back(frame_.bits_of(objects));
    return "substring($" + std::to_string(query_.parameters.size()) + "," + number + ",1)=B'1'";
  }

  std::string regions_sql(const coverage::Regions& regions) {
    std::vector<std::string> alternatives;
    for (const coverage::Region& region : regions) {
      const std::string cuts = cuts_sql(table_.description, region.cuts);
      alternatives.push_back(among(objects_in(table_, request_, region.keys), "\"#\"") +
                             (cuts.empty() ? "" : " AND " + cuts));
    }
    return "(" + remote::joined(alternatives, " OR ") + ")";
  }

  /// OFFSET keeps a cell's number from being computed for rows that have none.
  std::string numbered(const std::string& outputs) const {
    return "(SELECT " + frame_.number_sql() + "\"#\"," + outputs + " FROM " + name_ + " t WHERE " +
           frame_.filter_sql() + "OFFSET 0)t";
  }

  std::string rows_sql() {
    std::vector<std::string> names;
    for (const int number : columns()) names.push_back(remote::identifier(column(number).name));
    const std::string outputs = remote::joined(names, ",");
    std::string sql = "SELECT NULL::bytea," + outputs + " FROM" +
                      numbered(all_readable() ? "*" : outputs) + " WHERE" +
                      regions_sql(request_.wanted);
    if (!request_.held.empty()) sql += "AND NOT" + regions_sql(request_.held);
    if (top_ != nullptr) {
      sql += "AND coalesce(" + ordinal_sql(column(top_->column)) +
             (top_->descending ? ">=" : "<=") + std::string(threshold_sql) + "," + threshold_sql +
             "ISNULL)";
    }
    return request_.byte_limit == 0 ? sql : sql + "LIMIT " + std::to_string(max_rows() + 1);
  }

  bool all_readable() const {
    return std::ranges::all_of(table_.description.columns, &wire::Description::Column::readable);
  }

  /// The seed stands for the columns' names, which a row's text leaves out.
  std::string row_hash_sql() const {
    std::vector<std::string> names;
    for (const wire::Description::Column& each : table_.description.columns) {
      if (each.readable) names.push_back(remote::identifier(each.name));
    }
    if (!all_readable()) return "hashtextextended(ROW(" + remote::joined(names, ",") + ")::text,0)";
    return "hashtextextended(t.*::text,(SELECT sum(hashtext(attname||attnum))FROM pg_attribute "
           "WHERE attrelid=" +
           remote::literal(name_) + "::regclass))";
  }

  std::string summary_sql() {
    std::string head =
        "SELECT textsend(format('%s %s %s %s ',txid_current_snapshot(),"
        "pg_is_in_recovery()," +
        std::string(top_ == nullptr ? "NULL" : threshold_sql);
    std::string padding;
    for (std::size_t i = 0; i < columns().size(); ++i) padding += ",NULL";
    if (digested_.empty()) return head + ",NULL))" + padding;

    std::vector<Object> all;
    std::vector<Object> known;
    __int128 expected = 0;
    for (const auto& [object, digest] : digested_) {
      all.push_back(object);
      if (digest) known.push_back(object);
      expected += digest.value_or(0);
    }
    const std::string wrap = "%(1::int8<<62)";
    const std::string is_known = known == all ? "true" : among(known, "c");
    const std::string cells = "SELECT\"#\"c,(sum(h)" + wrap + ")::int8 d FROM" +
                              numbered(row_hash_sql() + "h") + " WHERE " + among(all, "\"#\"") +
                              "GROUP BY 1";
    return head +
           ",bool_and(s)))||coalesce(string_agg(int4send(c)||int8send(d),'')FILTER(WHERE NOT(s "
           "AND " +
           is_known + ")),'')" + padding + " FROM(SELECT*,coalesce(sum(d)FILTER(WHERE " + is_known +
           ")OVER()" + wrap +
           ",0)=" + std::to_string(static_cast<std::int64_t>(expected % modulus)) + " s FROM(" +
           cells + ")g)g";
  }

  /// NaN sorts last, as infinity does among ordinals, and so cuts nothing off.
  static constexpr const char* threshold_sql =
      "(SELECT v FROM\"delta top\"WHERE abs(v)<'Infinity')";

  const Table& table_;
  const wire::TableRequest& request_;
  const Expected& digested_;
  Frame frame_;
  std::string name_;
  const wire::TableRequest::Top* top_;
  wire::Query query_;
};

std::string_view take_word(std::string_view& text) {
  const std::size_t end = text.find(' ');
  if (end == std::string_view::npos) throw wire::Damaged("The archive's summary ends too soon.");
  return std::exchange(text, text.substr(end + 1)).substr(0, end);
}

std::int64_t take_big_endian(std::string_view& bytes, std::size_t size) {
  if (bytes.size() < size) throw wire::Damaged("The archive's digests end too soon.");
  std::uint64_t value = 0;
  for (std::size_t i = 0; i < size; ++i) value = value << 8 | static_cast<unsigned char>(bytes[i]);
  bytes.remove_prefix(size);
  return static_cast<std::int64_t>(value);
}

/// From `xmin:xmax:running,...`.
wire::Position position_of(std::string_view snapshot) {
  snapshot.remove_prefix(snapshot.find(':') + 1);
  wire::Position xmax = 0;
  std::from_chars(snapshot.begin(), snapshot.end(), xmax);
  return xmax - std::ranges::count(snapshot, ',') - (snapshot.ends_with(':') ? 0 : 1);
}

void read_summary(std::string_view summary, const Frame& frame, const Expected& digested,
                  Reply& reply) {
  const wire::Position position = position_of(take_word(summary));
  if (take_word(summary) == "f") reply.position = position;
  if (const std::string_view threshold = take_word(summary); !threshold.empty()) {
    std::from_chars(threshold.begin(), threshold.end(), reply.table.threshold.emplace());
  }
  const bool as_expected = take_word(summary) == "t";
  std::map<std::int64_t, Digest> listed;
  while (!summary.empty()) {
    const std::int64_t number = take_big_endian(summary, 4);
    listed[number] = take_big_endian(summary, 8);
  }
  for (const auto& [object, expected] : digested) {
    const Digest digest = expected && as_expected ? *expected : listed[frame.number_of(object)];
    reply.digests[object] = digest;
    if (expected && digest != *expected) reply.table.changes.push_back({object, 1});
  }
}

}  // namespace

Reply read(remote::Link& link, const Table& table, const wire::TableRequest& request,
           const Expected& objects) {
  const Statement statement(table, request, objects);
  std::vector<pg::ColumnType> types{{BYTEAOID}};
  for (const int column : statement.columns()) types.push_back(table.types[column]);
  const auto stream = link.ship_plain(statement.query(), types, false);

  // The rows are packed as a repository would have, so that the applier has one format to read.
  Reply reply;
  pg::RowPacker packer({types.begin() + 1, types.end()});
  const auto end_block = [&] {
    reply.table.groups.push_back(
        {wire::RowGroup::Kind::added, coverage::columns_of(request.wanted), packer.take_block()});
  };
  const pg::InDatabaseEncoding encoding;
  std::vector<Datum> values(types.size());
  const auto nulls = std::make_unique<bool[]>(types.size());
  std::uint64_t rows = 0;
  while (stream->next(values.data(), nulls.get())) {
    if (!nulls[0]) {
      read_summary(pg::bytes_of(values[0]), statement.frame(), objects, reply);
      continue;
    }
    packer.add(values.data() + 1, nulls.get() + 1);
    ++rows;
    if (packer.raw_bytes() >= block_bytes) end_block();
  }
  if (packer.rows() > 0) end_block();
  if (request.byte_limit > 0 && rows > statement.max_rows()) {
    reply.table.status = wire::TableReply::Status::too_large;
    reply.table.groups.clear();
  }
  return reply;
}

}  // namespace delta::archive
