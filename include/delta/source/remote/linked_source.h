#pragma once

// What every source that is a PostgreSQL server does alike, whether or not the server has Delta: it
// ships, pins and reads plain SQL over a libpq link. One server may have tables of several kinds,
// and a statement must see them at one instant, so their sources share the link and its pin.

#include "delta/source/remote/link.h"
#include "delta/source/source.h"

namespace delta::remote {

extern const source::Protocol libpq_protocol;

class LinkedSource : public source::Source {
 public:
  LinkedSource(const source::Kind& kind, Oid server, Oid user, Source* sibling);

  space::Interval extent(const source::Table& table, int column) override;
  source::PlainRows read_plainly(const source::Table& table, std::span<const space::Object> objects,
                                 const coverage::Regions& regions) override;

  std::unique_ptr<RowStream> ship(const wire::Query& query, std::span<const pg::ColumnType> columns,
                                  bool lazy) override;
  double count(wire::Query query, double most) override;
  source::Trial try_query(wire::Query query, coverage::Moment limit) override;

  void pin(Source* leader) override;
  bool pinned() const override { return line_->pin != nullptr; }
  std::optional<coverage::Serial> fixed_serial() override;
  void will_read(std::function<std::vector<Oid>()> tables) override;

  source::Written write(std::span<const wire::Query> statements,
                        std::span<const pg::ColumnType> returned) override;
  std::unique_ptr<RowStream> lock(const wire::Query& query, std::span<const pg::ColumnType> columns,
                                  bool lazy) override;
  void look_from(source::Viewpoint::Number viewpoint) override { line_->link.look_from(viewpoint); }
  bool follows_writes() const override { return line_->link.follows_writes(); }

  void check_may_connect() const override;
  Traffic traffic() const override { return line_->link.traffic(); }
  Link* link() override { return &line_->link; }

 protected:
  /// The one snapshot of all the sources that are pinned together.
  struct Pin {
    std::optional<coverage::Moment> at;
    std::optional<coverage::Serial> serial;
  };
  struct Line {
    Line(Oid server, Oid user) : link(server, user) {}

    Link link;
    std::shared_ptr<Pin> pin;
    /// Of the latest answer that gave one.
    coverage::Serial last_serial = coverage::Serial::least;
  };

  /// Call before each request. Its answer will be no older than the result.
  coverage::Moment begin_request();
  /// Call after a request whose answer gave its serial.
  void answered_at(coverage::Serial serial);

  /// The work of `describe`, around the two steps that differ between kinds.
  wire::Description describe_exactly(Oid foreign_table, bool was_refused);
  virtual wire::Description ask_for_description(Oid foreign_table) = 0;
  /// Whether the values of a column arrive unchanged, though its type does not promise that.
  virtual bool crosses_exactly(Oid foreign_table, const wire::Description::Column& column,
                               Oid type) = 0;

  std::shared_ptr<Line> line_;

 private:
  void withhold_inexact_columns(Oid foreign_table, wire::Description& description);
};

}  // namespace delta::remote
