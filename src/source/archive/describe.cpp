// Learns an archive's table from its catalog and a sample.

#include <algorithm>
#include <cmath>
#include <sstream>

#include "delta/core/coverage/tiling.h"
#include "delta/core/space/curve_text.h"
#include "delta/repository/partitioning.h"
#include "delta/repository/survey.h"
#include "delta/source/archive/archive.h"
#include "delta/source/archive/grid_sql.h"
#include "delta/source/archive/key_survey.h"
#include "delta/source/archive/statement.h"
#include "delta/source/archive/unique_keys.h"
#include "delta/source/remote/ask_here.h"
#include "delta/source/remote/cone_index.h"
#include "delta/source/remote/ordinal_sql.h"
#include "delta/source/remote/sql_text.h"

extern "C" {
#include "utils/lsyscache.h"
}

namespace delta::archive {
namespace {

/// Regions are whole objects, so they must be small. Each has a digest, so not too small.
constexpr double rows_per_object = 24;
constexpr int max_object_bits = 18;
constexpr int density_bits = 10;
constexpr double sample_pages = 3000;

/// Each column's name, base type, readability and width, and whether it is in the primary key.
constexpr const char* columns_sql =
    "SELECT attname,"
    "format_type(coalesce((SELECT nullif(typbasetype,0)FROM pg_type WHERE oid=atttypid),atttypid),"
    "NULL),"
    "has_column_privilege(attrelid,attnum,'SELECT'),"
    "coalesce((SELECT max(avg_width*(1-null_frac))FROM pg_stats s WHERE s.attname=a.attname "
    "AND schemaname=$2 AND tablename=$3),CASE WHEN attlen>0 THEN attlen ELSE 16 END),"
    "EXISTS(SELECT FROM pg_index WHERE indrelid=attrelid AND indisprimary AND indimmediate "
    "AND attnum=ANY(indkey[0:indnkeyatts-1]))"
    "FROM pg_attribute a WHERE attrelid=to_regclass($1)AND attnum>0 AND NOT attisdropped "
    "ORDER BY attnum";

/// Whether it can be sampled, whether it has children of plain inheritance, its pages, and then
/// its IndexKeys.
constexpr const char* table_sql = R"(
SELECT relkind IN ('r', 'p', 'm'), relkind = 'r' AND relhassubclass,
  greatest(pg_relation_size(oid), (SELECT sum(pg_relation_size(relid)) FROM pg_partition_tree(oid))) / 8192,)";

/// An archive cannot compute keys, so a cell must be a pair of bounds on each column.
bool has_plain_bounds(const space::Dimension& dimension) {
  using enum space::Dimension::Quantity;
  return dimension.keeps == space::Dimension::Keeps::order &&
         (dimension.quantity == ordinal || dimension.quantity == degrees);
}

class Surveyor {
 public:
  Surveyor(remote::Link& link, Oid table)
      : link_(link),
        table_(table),
        options_(remote::table_options(table)),
        name_(remote::name_at_repository(table)) {}

  /// The part of describing that reads only catalogs.
  Assessment assess() {
    Assessment assessment;
    read_columns();
    if (result_.columns.empty()) return {"the repository has no such table"};
    if (options_.partition_by.empty()) assessment.choice = choose();
    partitioning_ = repository::parse_partitioning(
        assessment.choice ? assessment.choice->partition_by : options_.partition_by);
    assessment.obstacle = find_position();
    return assessment;
  }

  wire::Description describe() {
    if (std::string obstacle = assess().obstacle; !obstacle.empty()) return {std::move(obstacle)};
    read_table(partitioning_.is_on_sphere());
    describe_unique_keys(link_, table_, result_);
    if (is_by_value()) return describe_keys();
    result_.curve = space::grid_over(partitioning_.axes([&](const space::Dimension& dimension) {
      return axis_of_data(position(dimension.column));
    }));
    measure_density();
    return result_;
  }

 private:
  bool is_by_value() const { return partitioning_.kind == &space::key_curve; }

  /// Among the columns that the foreign table has, and by their names here.
  choice::Choice choose() {
    const remote::TextRows survey = remote::rows_of(link_.ask({repository::survey_sql, {{name_}}}));
    choice::Table facts = repository::read_survey(survey, [&](const std::string& name) {
      const auto found = std::ranges::find(options_.column_names, name);
      if (found == options_.column_names.end()) return std::string();
      const auto attribute = static_cast<AttrNumber>(found - options_.column_names.begin() + 1);
      return std::string(pg::call([&] { return get_attname(table_, attribute, false); }));
    });
    facts.is_at_archive = true;
    return choice::choose_partitioning(facts);
  }

  /// Returns what stands in the way, if anything.
  std::string find_position() {
    if (!is_by_value() && !std::ranges::all_of(partitioning_.dimensions(), has_plain_bounds)) {
      return "an archive cannot be searched by " + std::string(partitioning_.kind->name) + "()";
    }
    if (std::ranges::none_of(result_.columns, &wire::Description::Column::readable)) {
      return "the role cannot read the table";
    }
    for (const int attribute : repository::position_attributes(partitioning_, table_)) {
      const auto found = std::ranges::find(result_.columns, options_.column_names.at(attribute - 1),
                                           &wire::Description::Column::name);
      if (found == result_.columns.end() || !found->readable) {
        return "the role cannot read the table's position";
      }
      result_.position_columns.push_back(static_cast<int>(found - result_.columns.begin()));
    }
    return is_by_value() ? obstacle_to_values(link_, table_, result_) : "";
  }

  const wire::Description::Column& position(int axis) const {
    return result_.columns[result_.position_columns[axis]];
  }

  wire::Description describe_keys() {
    result_.curve = partitioning_.curve(nullptr);
    result_.depth = result_.curve.max_depth();
    if (estimate_keys(link_, table_, result_)) return result_;
    const pg::Result counts =
        link_.ask({"SELECT coalesce(sum(n),0),coalesce(avg(n),1)FROM(SELECT count(*)n FROM " +
                   sample_ + " GROUP BY " + readable_positions() + ")s"});
    result_.density = {static_cast<float>(std::stod(counts.text(0, 0)) / sample_share_)};
    result_.rows_per_key = std::stof(counts.text(0, 1));
    return result_;
  }

  void read_columns() {
    const pg::Result columns =
        link_.ask({columns_sql, {{name_}, {options_.schema_name}, {options_.table_name}}});
    bool key_is_readable = true;
    for (int i = 0; i < columns.rows(); ++i) {
      const bool readable = columns.text(i, 2) == "t";
      const float width = std::stof(columns.text(i, 3));
      result_.columns.push_back(
          {columns.text(i, 0), columns.text(i, 1), readable, width, width + value_framing});
      if (columns.text(i, 4) != "t") continue;
      result_.primary_key.push_back(i);
      key_is_readable &= readable;
    }
    if (!key_is_readable) result_.primary_key.clear();
  }

  void read_table(bool on_the_sky) {
    const pg::Result table = link_.ask(
        {table_sql + remote::IndexKeys::sql("c.oid") + "FROM pg_class c WHERE oid=to_regclass($1)",
         {{name_}}});
    if (table.text(0, 1) == "t") result_.primary_key.clear();
    if (on_the_sky) choose_index(remote::IndexKeys(table.value(0, 3).value_or("")));
    sample_share_ = std::min(1.0, sample_pages / std::max(std::stod(table.text(0, 2)), 1.0));
    sample_ =
        table.text(0, 0) == "t"
            ? name_ + " t TABLESAMPLE SYSTEM(" + space::shortest_text(100 * sample_share_) + ")"
            : "(SELECT " + readable_positions() + " FROM " + name_ + " LIMIT 1000000)t";
  }

  /// An index on either column serves the boxes as they are.
  void choose_index(const remote::IndexKeys& keys) {
    if (keys.has(position(0).name) || keys.has(position(1).name)) return;
    const auto index = keys.cone_index(link_, position(0).name, position(1).name);
    if (index) result_.cone_index = index->encoded();
  }

  std::string readable_positions() const {
    std::vector<std::string> names;
    for (const int column : result_.position_columns) {
      names.push_back(remote::identifier(result_.columns[column].name));
    }
    return remote::joined(names);
  }

  /// It leaves room for a series to grow to three times its extent. Rows beyond are strays. The
  /// extent leaves out the farthest rows, or one placeholder date would make most objects empty.
  space::Axis axis_of_data(const wire::Description::Column& column) {
    const pg::Result ends =
        link_.ask({"SELECT coalesce(percentile_disc(0.005)WITHIN GROUP(ORDER BY v),0),"
                   "coalesce(percentile_disc(0.995)WITHIN GROUP(ORDER BY v),0)FROM(SELECT " +
                   remote::ordinal_sql(column) + " v FROM " + sample_ + ")s WHERE abs(v)<1e150"});
    const double low = std::stod(ends.text(0, 0));
    const double extent = std::max({std::stod(ends.text(0, 1)) - low, std::abs(low) * 1e-6, 1.0});
    return {std::floor(low - extent), std::ceil(low + 3 * extent)};
  }

  void measure_density() {
    const space::Curve& curve = result_.curve;
    const int axes = std::max(curve.dimensions(), 1);
    const int depth = std::min(density_bits / axes, curve.max_depth());
    const std::vector<space::Object> objects =
        coverage::Tiling(curve, depth).objects(curve.all_keys());
    const Frame frame(result_, depth, objects);
    const pg::Result counts =
        link_.ask({"SELECT string_agg(c||' '||n,' ')FROM(SELECT " + frame.number_sql() +
                   " c,count(*)n FROM " + sample_ + " GROUP BY 1)s"});

    std::map<int, double> rows;
    std::istringstream pairs(std::string(counts.value(0, 0).value_or("")));
    for (int number = 0; pairs >> number;) pairs >> rows[number];
    for (const space::Object object : objects) {
      const auto estimate = static_cast<float>(rows[frame.number_of(object)] / sample_share_);
      if (object == space::stray_object) {
        result_.stray_rows = estimate;
      } else {
        result_.density.push_back(estimate);
      }
    }
    result_.depth = depth_for(axes);
  }

  /// By the density where the typical row lies, since a survey seldom fills its grid.
  int depth_for(int axes) const {
    double rows = 1;
    double crowding = 0;
    for (const float slice : result_.density) {
      rows += slice;
      crowding += double{slice} * slice;
    }
    // An interval has only two ragged ends, and an open one reaches every object of the future.
    const double object_rows = std::max(rows_per_object, axes == 1 ? std::sqrt(rows) / 4 : 0);
    const double objects =
        crowding / rows * static_cast<double>(result_.density.size()) / object_rows;
    const int depth = static_cast<int>(std::lround(std::log2(std::max(objects, 1.0)) / axes));
    return std::min({depth, max_object_bits / axes, result_.curve.max_depth()});
  }

  remote::Link& link_;
  Oid table_;
  remote::TableOptions options_;
  std::string name_;
  repository::Partitioning partitioning_;
  /// A FROM item, and about which share of the table it has.
  std::string sample_;
  double sample_share_ = 1;
  wire::Description result_;
};

}  // namespace

Assessment assess(remote::Link& link, Oid foreign_table) {
  return Surveyor(link, foreign_table).assess();
}

wire::Description describe(remote::Link& link, Oid foreign_table) {
  return Surveyor(link, foreign_table).describe();
}

}  // namespace delta::archive
