// Every byte of this SQL crosses the link with each query, so it spares even spaces.

#include "delta/source/archive/statement.h"

#include <algorithm>

#include "delta/core/coverage/tiling.h"
#include "delta/core/space/hashed_keys.h"
#include "delta/source/archive/grid_sql.h"
#include "delta/source/archive/value_sql.h"
#include "delta/source/remote/conversions.h"
#include "delta/source/remote/exact_outputs.h"
#include "delta/source/remote/ordinal_sql.h"
#include "delta/source/remote/sql_text.h"

extern "C" {
#include "catalog/pg_type.h"
#include "utils/lsyscache.h"
}

namespace delta::archive {
namespace {

using space::Object;

constexpr const char* modulo_sql = "%(1::int8<<62)";
/// NaN sorts last, as infinity does among ordinals, and so cuts nothing off.
constexpr const char* threshold_sql = R"((SELECT v FROM"delta top"WHERE abs(v)<'Infinity'))";

std::vector<Object> objects_in(const source::Table& table, int depth, const space::RangeSet& keys) {
  return coverage::Tiling(table.description.curve, depth).objects(keys);
}

std::vector<Object> objects_of(const source::ExpectedDigests& digested, bool only_known) {
  std::vector<Object> objects;
  for (const auto& [object, digest] : digested) {
    if (digest || !only_known) objects.push_back(object);
  }
  return objects;
}

std::vector<Object> all_objects(const source::Table& table, const wire::TableRequest& request,
                                const source::ExpectedDigests& digested) {
  std::vector<Object> objects;
  std::ranges::set_union(objects_in(table, request.depth, coverage::keys_of(request.wanted)),
                         objects_of(digested, false), std::back_inserter(objects));
  return objects;
}

/// The query of a top has the first parameters.
std::unique_ptr<Numbering> numbering_for(const source::Table& table, int depth,
                                         std::span<const Object> objects,
                                         const wire::TableRequest::Top* top,
                                         std::vector<wire::Query::Parameter>& parameters) {
  if (top != nullptr) parameters = top->query.parameters;
  if (space::is_hashed(table.description.curve)) {
    return std::make_unique<ValueLists>(table, objects, parameters);
  }
  return std::make_unique<Frame>(table.description, depth, objects);
}

std::map<int, source::Digest> known_digests(const Numbering& numbering,
                                            const source::ExpectedDigests& digested) {
  std::map<int, source::Digest> known;
  for (const auto& [object, digest] : digested) {
    if (digest) known[numbering.number_of(object)] = *digest;
  }
  return known;
}

/// Whether `sum`, of hashes or digests, is the one that `complement` brings to zero.
std::string matches_sql(const std::string& sum, const std::string& complement) {
  return "(coalesce(" + sum + ",0)+" + complement + ")" + modulo_sql + "=0";
}

template <typename Number>
std::string array_sql(const std::vector<Number>& numbers) {
  std::vector<std::string> members;
  for (const Number number : numbers) members.push_back(std::to_string(number));
  return "(ARRAY[" + remote::joined(members, ",") + "])";
}

}  // namespace

Statement::Statement(const source::Table& table, const wire::TableRequest& request,
                     const source::ExpectedDigests& digested, bool brief,
                     std::vector<wire::Query::Parameter>& parameters)
    : table_(table),
      request_(request),
      digested_(digested),
      parameters_(parameters),
      top_(request.top && request.top->query.settings.empty() && parameters.empty() ? &*request.top
                                                                                    : nullptr),
      numbering_(numbering_for(table, request.depth, all_objects(table, request, digested), top_,
                               parameters)),
      groups_(known_digests(*numbering_, digested)),
      name_(remote::name_at_repository(table.foreign_table)),
      columns_(coverage::columns_of(request.wanted).members()) {
  if (top_ != nullptr) {
    sql_ = R"(WITH"delta top"(v)AS(SELECT )" + remote::ordinal_sql(column(top_->column), "v") +
           " FROM(" + top_->query.sql + ")q(v))";
  }
  if (is_limited()) {
    sql_ += (top_ == nullptr ? "WITH " : ",") + limited_rows_sql() + "UNION ALL ";
  } else if (!request.wanted.empty()) {
    sql_ += "(" + rows_sql() + ")UNION ALL ";
  }
  sql_ += summary_sql(brief);
}

const wire::Description::Column& Statement::column(int number) const {
  return table_.description.columns.at(number);
}

bool Statement::all_readable() const {
  return std::ranges::all_of(table_.description.columns, &wire::Description::Column::readable);
}

std::string Statement::among(std::span<const Object> objects) {
  return numbering_->among_sql(objects, parameters_);
}

std::string Statement::regions_sql(const coverage::Regions& regions) {
  std::vector<std::string> alternatives;
  for (const coverage::Region& region : regions) {
    const std::string cuts = remote::cuts_sql(table_.description, region.cuts);
    alternatives.push_back(among(objects_in(table_, request_.depth, region.keys)) +
                           (cuts.empty() ? "" : "AND " + cuts));
  }
  return "(" + remote::joined(alternatives, " OR ") + ")";
}

std::string Statement::rows_sql() {
  std::vector<std::string> names;
  std::vector<std::string> outputs;
  for (const int number : columns_) {
    names.push_back(remote::identifier(column(number).name));
    outputs.push_back(names.back() + remote::cast_to_stored(column(number)));
  }
  std::string sql = R"(SELECT NULL::bytea"#",)" + remote::joined(outputs, ",") + " FROM" +
                    numbering_->rows_sql(name_, all_readable() ? "*" : remote::joined(names, ",")) +
                    " WHERE";
  sql += regions_sql(request_.wanted);
  if (!request_.held.empty()) sql += "AND NOT" + regions_sql(request_.held);
  if (top_ != nullptr) {
    sql += "AND coalesce(" + remote::ordinal_sql(column(top_->column)) +
           (top_->descending ? ">=" : "<=") + threshold_sql + "," + threshold_sql + "ISNULL)";
  }
  return sql;
}

/// The archive weighs the rows before it sends any. Their widths may be nothing like those of the
/// statistics, so values of varying length are measured.
std::string Statement::limited_rows_sql() {
  double fixed_width = 1;
  std::string lengths;
  for (const int number : columns_) {
    const Oid type = table_.types[number].type;
    const bool varies = pg::call([&] { return get_typlen(type); }) < 0;
    fixed_width += varies ? value_framing : column(number).packed_width;
    if (!varies) continue;
    lengths += "+coalesce(octet_length(" + remote::identifier(column(number).name) +
               (type == BYTEAOID ? "" : "::text") + "),0)";
  }
  const auto width = static_cast<std::uint64_t>(fixed_width);
  return "r AS(" + rows_sql() + "LIMIT " + std::to_string(request_.byte_limit / width + 1) +
         "),b AS(SELECT sum(" + std::to_string(width) + "::int8" + lengths + ")>" +
         std::to_string(request_.byte_limit) +
         " IS TRUE FROM r)SELECT*FROM r WHERE NOT(TABLE b)UNION ALL SELECT''" + padding() +
         " WHERE(TABLE b)";
}

std::string Statement::padding() const {
  std::string nulls;
  for (std::size_t i = 0; i < columns_.size(); ++i) nulls += ",NULL";
  return nulls;
}

/// A FROM and WHERE clause that give each digested row's hash as `h`.
std::string Statement::hashed_rows_sql() {
  std::vector<std::string> names;
  bool prints_exactly = true;
  for (int number = 0; number < std::ssize(table_.description.columns); ++number) {
    if (!column(number).readable) continue;
    const std::string name = "t." + remote::identifier(column(number).name);
    const std::optional<std::string> exact =
        remote::exact_text_sql(table_.types[number].type, name);
    prints_exactly &= !exact;
    names.push_back(exact.value_or(name));
  }
  // The seed stands for the columns' names, which a whole row's text leaves out.
  const std::string seed =
      "(SELECT sum(hashtext(attname||attnum))FROM pg_attribute WHERE attrelid=" +
      remote::literal(name_) + "::regclass)";
  const std::string arguments = all_readable() && prints_exactly
                                    ? "t.*::text," + seed
                                    : "ROW(" + remote::joined(names, ",") + ")::text,0";
  return " FROM" + numbering_->rows_sql(name_, "hashtextextended(" + arguments + ")h") + " WHERE " +
         among(objects_of(digested_, false)) + (is_limited() ? "AND NOT(TABLE b)" : "");
}

std::string Statement::summary_sql(bool brief) {
  const auto head = [&](const std::string& as_expected) {
    return "SELECT textsend(format('%s %s %s %s ',txid_current_snapshot(),pg_is_in_recovery()," +
           std::string(top_ == nullptr ? "''" : threshold_sql) + "," + as_expected + "))";
  };
  if (digested_.empty()) return head("true") + padding();
  source::Digest complement = 0;
  for (const source::Digest part : groups_.complements)
    complement = (complement + part) % digest_modulus;
  if (brief) return head(matches_sql("sum(h)", std::to_string(complement))) + hashed_rows_sql();

  const std::string is_known = among(objects_of(digested_, true));
  const std::string digests = std::string(R"(SELECT"#",(sum(h))") + modulo_sql + ")::int8 d" +
                              hashed_rows_sql() + "GROUP BY 1";
  const std::string listed =
      R"(string_agg(int4send("#")||int8send(d),'')FILTER(WHERE NOT(s AND )" + is_known + "))";
  const std::string rest = "||coalesce(" + listed + ",'')" + padding() + " FROM(SELECT*,";
  const std::string sum = "sum(d)FILTER(WHERE " + is_known + ")OVER";
  if (groups_.starts.size() == 1) {
    return head("bool_and(s)") + rest + matches_sql(sum + "()", std::to_string(complement)) +
           " s FROM(" + digests + ")g)g";
  }
  return head("string_agg(DISTINCT k::text,',')FILTER(WHERE s)") + rest +
         matches_sql(sum + "(PARTITION BY k)", array_sql(groups_.complements) + "[k]") +
         " s FROM(" + digests + R"()g,width_bucket("#",)" + array_sql(groups_.starts) + ")k)g";
}

}  // namespace delta::archive
