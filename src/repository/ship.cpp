// delta.ship: a query's result, one block for each call.

#include <algorithm>

#include "delta/core/wire/anchor.h"
#include "delta/pg/lifetime.h"
#include "delta/repository/query.h"

extern "C" {
#include "funcapi.h"
#include "utils/portal.h"
}

namespace delta::repository {
namespace {

/// Before packing. A small first block gets rows moving; large ones pack better.
constexpr std::size_t first_block_bytes = 32 << 10;
constexpr std::size_t largest_block_bytes = 1 << 20;
constexpr std::size_t largest_batch_rows = 1024;

/// Starts the query in the snapshot of the cursor that it names, or else in one of its own.
RunningQuery start_shipping(wire::Query query) {
  const auto anchor =
      std::ranges::find(query.settings, wire::anchor_setting, &wire::Query::Setting::name);
  if (anchor == query.settings.end()) return {query, nullptr};
  const Portal cursor = pg::call([&] { return GetPortalByName(anchor->value.c_str()); });
  if (cursor == nullptr || cursor->status != PORTAL_READY || cursor->queryDesc == nullptr) {
    throw pg::Error(ERRCODE_UNDEFINED_CURSOR,
                    "the cursor that a shipped query names has no snapshot",
                    "Name one that is open in this transaction.");
  }
  query.settings.erase(anchor);
  return {query, cursor->queryDesc->snapshot};
}

class ResultStream {
 public:
  explicit ResultStream(wire::Query query)
      : query_(start_shipping(std::move(query))), packer_(query_.columns()) {}

  /// Nothing after the last row.
  std::optional<std::string> next_block() {
    if (more_) {
      more_ =
          query_.fetch([&] { return rows_to_fetch(); },
                       [&](TupleTableSlot* row) { packer_.add(row->tts_values, row->tts_isnull); });
    }
    if (packer_.rows() == 0) return std::nullopt;
    block_bytes_ = std::min(4 * block_bytes_, largest_block_bytes);
    return packer_.take_block();
  }

  void close() { query_.close(); }

 private:
  /// Enough to fill the block if rows stay as wide as they were, but no more than it has already,
  /// in case they do not.
  long rows_to_fetch() const {
    const std::size_t rows = packer_.rows();
    const std::size_t bytes = packer_.raw_bytes();
    if (rows == 0) return 1;
    if (bytes >= block_bytes_) return 0;
    const std::size_t to_fill = (block_bytes_ - bytes) * rows / bytes + 1;
    return static_cast<long>(std::min({to_fill, rows, largest_batch_rows}));
  }

  RunningQuery query_;
  pg::RowPacker packer_;
  std::size_t block_bytes_ = first_block_bytes;
  bool more_ = true;
};

/// For a caller that stops reading early.
void abandon(Datum shipment) {
  pg::entry([&] { reinterpret_cast<ResultStream*>(shipment)->close(); });
}

}  // namespace

DELTA_SQL_FUNCTION(delta_ship) {
  auto* result = reinterpret_cast<ReturnSetInfo*>(fcinfo->resultinfo);
  if (SRF_IS_FIRSTCALL()) {
    FuncCallContext* calls = pg::call([&] { return SRF_FIRSTCALL_INIT(); });
    calls->user_fctx = pg::make_in<ResultStream>(
        calls->multi_call_memory_ctx, wire::decode_query(pg::bytes_of(PG_GETARG_DATUM(0))));
    pg::call([&] {
      RegisterExprContextCallback(result->econtext, abandon, PointerGetDatum(calls->user_fctx));
    });
  }
  FuncCallContext* calls = SRF_PERCALL_SETUP();
  auto* shipment = static_cast<ResultStream*>(calls->user_fctx);
  if (const std::optional<std::string> block = shipment->next_block()) {
    SRF_RETURN_NEXT(calls, pg::datum_of(*block));
  }
  shipment->close();
  UnregisterExprContextCallback(result->econtext, abandon, PointerGetDatum(shipment));
  SRF_RETURN_DONE(calls);
}

}  // namespace delta::repository
