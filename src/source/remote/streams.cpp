#include "delta/source/remote/streams.h"

#include <algorithm>
#include <stdexcept>
#include <tuple>

#include "delta/source/remote/anchors.h"
#include "delta/source/remote/plain.h"

namespace delta::remote {
namespace {

/// A cursor's batches grow until they are about this large.
constexpr std::int64_t batch_bytes = 4 << 20;

/// How many rows a cursor's batches have.
struct Batches {
  int first = 0;
  /// Bounds memory when small rows are followed by large ones.
  int most = 0;
};

/// The rows of a remote statement, one at a time.
class Flow {
 public:
  Flow(StreamSource source, Request request, Batches batches)
      : source_(std::move(source)),
        settings_(request.settings),
        batch_rows_(batches.first),
        most_rows_(batches.most) {
    request.writes = source_.locks;
    if (session().pinned()) {
      std::tie(cursor_, result_) = session().open_cursor(std::move(request), batch_rows_);
    } else {
      result_ = session().start_stream(request);
    }
    note_arrival();
  }
  Flow(const Flow&) = delete;
  Flow& operator=(const Flow&) = delete;
  ~Flow() { stop(); }

  /// Moves to the next row, if there is one.
  bool advance() {
    while (++row_ >= result_.rows()) {
      if (failed_) throw std::logic_error("a stream was read after it had failed");
      if (finished_) return false;
      try {
        fetch();
      } catch (...) {
        failed_ = true;
        stop();  // Now, since the session may be serving another stream by the time this one ends.
        throw;
      }
    }
    return true;
  }

  const pg::Result& result() const { return result_; }
  int row() const { return row_; }
  Traffic traffic() const { return traffic_; }

 private:
  Session& session() const { return *source_.session; }
  bool has_cursor() const { return cursor_ != Cursor{}; }

  void fetch() {
    pg::check_for_interrupts();
    if (!has_cursor()) {
      result_ = session().next_row();
    } else {
      batch_rows_ = next_batch_rows();
      result_ = {};
      result_ =
          session().fetch(cursor_, batch_rows_, {.settings = settings_, .writes = source_.locks});
    }
    note_arrival();
  }

  int next_batch_rows() const {
    const std::int64_t fitting = batch_bytes * batch_rows_ / (result_.protocol_bytes() + 1);
    const int grown = std::min(batch_rows_ * (source_.lazy ? 2 : 8), most_rows_);
    return static_cast<int>(std::clamp<std::int64_t>(fitting, 1, grown));
  }

  void note_arrival() {
    row_ = -1;
    if (result_.rows() < (has_cursor() ? batch_rows_ : 1)) stop();
    count_traffic();
  }

  void count_traffic() noexcept {
    const Traffic more = session().take_traffic();
    traffic_ += more;
    *source_.link_traffic += more;
  }

  void stop() noexcept {
    if (std::exchange(finished_, true)) return;
    if (!has_cursor()) {
      session().stop_stream();
    } else {
      session().close_cursor(cursor_);
    }
    count_traffic();
  }

  StreamSource source_;
  Settings settings_;
  Cursor cursor_{};
  int batch_rows_;
  int most_rows_;
  pg::Result result_;
  int row_ = -1;
  bool finished_ = false;
  bool failed_ = false;
  Traffic traffic_;
};

/// Runs `read`, which turns the repository's values into ours. It wrote them, so one that is
/// invalid here shows that the type is not the same.
template <typename Read>
auto with_remedy(Read read) {
  try {
    return read();
  } catch (const pg::ServerError& error) {
    ErrorData& data = *error.data;
    if (data.sqlerrcode == ERRCODE_INVALID_TEXT_REPRESENTATION && data.hint == nullptr) {
      data.hint = pg::call([&] {
        return MemoryContextStrdup(
            data.assoc_context,
            "Give the type the definition that it has at the repository. For an enum, use ALTER "
            "TYPE ... ADD VALUE, with BEFORE or AFTER to put the label in the same place.");
      });
    }
    throw;
  }
}

class PackedStream final : public RowStream {
 public:
  PackedStream(const StreamSource& source, const wire::Query& query,
               std::span<const pg::ColumnType> columns)
      // Asking for two blocks shows in the same round trip that a small result has ended.
      : unpacker_(columns), blocks_(source, request(query), {source.lazy ? 2 : 8, 32}) {}

  bool next(Datum* values, bool* nulls) override {
    while (!in_block_ || !with_remedy([&] { return unpacker_.next(values, nulls); })) {
      in_block_ = blocks_.advance();
      if (!in_block_) return false;
      with_remedy([&] { unpacker_.open(blocks_.result().value(blocks_.row(), 0).value_or("")); });
    }
    return true;
  }

  Traffic traffic() const override { return blocks_.traffic(); }

 private:
  static Request request(const wire::Query& query) {
    // In the select list the function yields a block at a time. In FROM it would be stored first.
    return {{{"SELECT delta.ship($1)",
              {{wire::encode(query), pg::Format::binary}},
              pg::Format::binary}}};
  }

  pg::RowUnpacker unpacker_;
  Flow blocks_;
  bool in_block_ = false;
};

class PlainStream final : public RowStream {
 public:
  PlainStream(const StreamSource& source, const wire::Query& query,
              std::span<const pg::ColumnType> columns)
      : rows_(source,
              source.anchor ? anchored_request(query, columns.size(), *source.anchor)
                            : plain_request(query, columns),
              {source.lazy ? 100 : 1000, 50000}),
        reader_(columns, source.session->version(),
                source.anchor ? pg::Format::text : pg::Format::binary) {
    reader_.check(rows_.result());
  }

  bool next(Datum* values, bool* nulls) override {
    if (!rows_.advance()) return false;
    with_remedy([&] { reader_.read(rows_.result(), rows_.row(), values, nulls); });
    return true;
  }

  Traffic traffic() const override { return rows_.traffic(); }

 private:
  Flow rows_;
  PlainReader reader_;
};

class ReturnedRows final : public RowStream {
 public:
  ReturnedRows(std::vector<pg::Result> results, std::span<const pg::ColumnType> columns,
               pg::Format format, int version)
      : results_(std::move(results)), reader_(columns, version, format) {
    for (const pg::Result& result : results_) {
      if (result.rows() > 0) reader_.check(result);
    }
  }

  bool next(Datum* values, bool* nulls) override {
    for (; place_ < results_.size(); ++place_, row_ = 0) {
      if (row_ == results_[place_].rows()) continue;
      with_remedy([&] { reader_.read(results_[place_], row_++, values, nulls); });
      return true;
    }
    return false;
  }

  Traffic traffic() const override { return {}; }

 private:
  std::vector<pg::Result> results_;
  PlainReader reader_;
  std::size_t place_ = 0;
  int row_ = 0;
};

}  // namespace

std::unique_ptr<RowStream> returned_rows(std::vector<pg::Result> results,
                                         std::span<const pg::ColumnType> columns, pg::Format format,
                                         int version) {
  return std::make_unique<ReturnedRows>(std::move(results), columns, format, version);
}

std::unique_ptr<RowStream> packed_stream(const StreamSource& source, const wire::Query& query,
                                         std::span<const pg::ColumnType> columns) {
  return std::make_unique<PackedStream>(
      source, source.anchor ? anchored_query(query, *source.anchor) : query, columns);
}

std::unique_ptr<RowStream> plain_stream(const StreamSource& source, const wire::Query& query,
                                        std::span<const pg::ColumnType> columns) {
  return std::make_unique<PlainStream>(source, query, columns);
}

}  // namespace delta::remote
