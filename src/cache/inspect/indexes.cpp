// The function behind delta.indexes.

#include "delta/cache/inspect/rights.h"
#include "delta/cache/store/copied_indexes.h"
#include "delta/pg/clock.h"
#include "delta/pg/latest_snapshot.h"
#include "delta/pg/module.h"
#include "delta/pg/result_set.h"

extern "C" {
#include "catalog/pg_class.h"
#include "commands/comment.h"
#include "utils/timestamp.h"
}

DELTA_SQL_FUNCTION(delta_read_indexes) {
  using namespace delta;
  pg::ResultSet result(fcinfo);
  const pg::LatestSnapshot snapshot;
  for (const store::HeapPointer& heap : inspect::visible_heaps(snapshot.get())) {
    for (const store::CopiedIndex& copied : store::copied_indexes(heap->record.heap)) {
      if (!copied.is_valid) continue;
      const char* definition =
          pg::call([&] { return GetComment(copied.index, RelationRelationId, 0); });
      const store::index_registry::Usage usage =
          store::index_registry::usage(heap->id(), copied.digest)
              .value_or(store::index_registry::Usage{0, pg::monotonic_now()});
      const TimestampTz used_at = GetCurrentTimestamp() - (pg::monotonic_now() - usage.last_at);
      result.add({heap->record.table, heap->record.mapping, definition != nullptr ? definition : "",
                  store::index_bytes(copied.index), usage.runs, std::int64_t{used_at},
                  copied.index});
    }
  }
  return 0;
}
