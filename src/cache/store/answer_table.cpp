#include "delta/cache/store/answer_table.h"

#include <algorithm>
#include <array>
#include <map>

#include "delta/cache/store/answer_directory.h"
#include "delta/cache/store/edit.h"
#include "delta/cache/store/handoff.h"
#include "delta/cache/store/heap_files.h"
#include "delta/cache/store/ledger.h"
#include "delta/cache/store/settings.h"
#include "delta/cache/store/shared_policy.h"
#include "delta/cache/store/vacuum.h"
#include "delta/core/wire/bytes.h"
#include "delta/pg/activity.h"
#include "delta/pg/latest_snapshot.h"
#include "delta/pg/lifetime.h"
#include "delta/pg/worker.h"

extern "C" {
#include "access/htup_details.h"
#include "catalog/namespace.h"
#include "catalog/pg_class.h"
#include "catalog/pg_type.h"
#include "common/hashfn.h"
#include "miscadmin.h"
#include "storage/bufmgr.h"
#include "storage/lmgr.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"
}

namespace delta::store {

std::int64_t joint_definition(std::span<const Oid> tables, Oid mapping) {
  std::uint64_t hash = hash_combine64(MyDatabaseId, mapping);
  for (const Oid table : tables) {
    const std::int64_t definition = definition_of(table, mapping);
    if (definition == 0) return 0;
    hash = hash_combine64(hash_combine64(hash, table), definition);
  }
  return static_cast<std::int64_t>(hash | 1);
}

namespace answer_table {
namespace {

enum Column {
  id_column,
  checksum_column,
  summary_column,
  query_column,
  footprints_column,
  rows_column,
  columns
};

constexpr std::uint64_t summary_format = 1;

/// The clock starts anew with the server, so no moment is kept but that of an answer that is
/// right for ever.
std::string encode_summary(const AnswerSummary& answer) {
  wire::Writer out;
  out.number(summary_format);
  for (const std::uint64_t word : answer.key) out.bits(word, 64);
  out.number(answer.mapping);
  out.number(answer.user);
  out.number(answer.tables.size());
  for (const Oid table : answer.tables) out.number(table);
  const AnswerDate& date = answer.date;
  for (const std::int64_t number : {answer.definition, answer.rows, answer.size, answer.ship_bytes,
                                    answer.duration, static_cast<std::int64_t>(date.validity.from),
                                    static_cast<std::int64_t>(date.validity.through)}) {
    out.signed_number(number);
  }
  out.flag(answer.is_local);
  out.flag(date.is_placed);
  out.flag(date.validity.at == coverage::Validity{}.at);
  out.string({date.versions.data(), date.versions.size()});
  return std::move(out).finish();
}

/// False if the bytes are damaged, or of another format.
bool decode_summary(std::string_view bytes, AnswerSummary& answer) try {
  wire::Reader in(bytes);
  if (in.number() != summary_format) return false;
  for (std::uint64_t& word : answer.key) word = in.bits(64);
  answer.mapping = static_cast<Oid>(in.number());
  answer.user = static_cast<Oid>(in.number());
  answer.tables.resize(in.number(most_tables_in_answer));
  for (Oid& table : answer.tables) table = static_cast<Oid>(in.number());
  for (std::int64_t* number :
       {&answer.definition, &answer.rows, &answer.size, &answer.ship_bytes, &answer.duration}) {
    *number = in.signed_number();
  }
  AnswerDate& date = answer.date;
  date.validity.from = coverage::Serial{in.signed_number()};
  date.validity.through = coverage::Serial{in.signed_number()};
  answer.is_local = in.flag();
  date.is_placed = in.flag();
  if (in.flag()) date.validity.at = coverage::Validity{}.at;
  const std::string versions = in.bytes(in.number(date.versions.capacity()));
  date.versions.assign(versions.begin(), versions.end());
  return true;
} catch (const wire::Damaged&) {
  return false;
}

std::int64_t checksum_of(std::int64_t id, std::string_view summary, const AnswerContent& content) {
  auto hash = static_cast<std::uint64_t>(id);
  for (const std::string_view bytes :
       std::array<std::string_view, 4>{summary, content.query, content.footprints, content.rows}) {
    hash = hash_bytes_extended(reinterpret_cast<const unsigned char*>(bytes.data()),
                               static_cast<int>(bytes.size()), hash);
  }
  return static_cast<std::int64_t>(hash);
}

/// The table, while it is open.
class AnswerRows {
 public:
  using Row = std::array<Datum, columns>;

  AnswerRows(policy::HeapId table, LOCKMODE lock) : table_(relation_of(table), lock) {}

  /// Not if a superuser has altered it, or put a trigger on it as pg_repack does.
  bool is_as_made(bool to_write) const {
    static constexpr Oid types[] = {INT8OID, INT8OID, BYTEAOID, TEXTOID, BYTEAOID, BYTEAOID};
    TupleDesc descriptor = table_.descriptor();
    for (int i = 0; i < std::min<int>(descriptor->natts, columns); ++i) {
      if (TupleDescAttr(descriptor, i)->atttypid != types[i]) return false;
    }
    return descriptor->natts == columns && (!to_write || table_.relation()->trigdesc == nullptr);
  }

  /// Visits the row with `id`, or all. Their values last for the visit.
  void read(std::optional<std::int64_t> id, Snapshot snapshot,
            const std::function<void(const Row&)>& visit) {
    pg::Scratch scratch;
    scan(id, snapshot, [&](HeapTuple tuple) {
      const pg::InContext per_row(scratch.reset());
      Row row{};
      std::array<bool, columns> nulls{};
      pg::call([&] { heap_deform_tuple(tuple, table_.descriptor(), row.data(), nulls.data()); });
      if (std::ranges::count(nulls, true) == 0) visit(row);
    });
  }

  void insert(const AnswerSummary& answer, const AnswerContent& content) {
    pg::Scratch scratch;
    const pg::InContext per_row(scratch.reset());
    const std::string summary = encode_summary(answer);
    Row row{Int64GetDatum(answer.id),
            Int64GetDatum(checksum_of(answer.id, summary, content)),
            pg::datum_of(summary),
            pg::datum_of(content.query),
            pg::datum_of(content.footprints),
            pg::datum_of(content.rows)};
    std::array<bool, columns> nulls{};
    table_.insert(row.data(), nulls.data());
  }

  /// Returns the room that the row took.
  policy::Bytes remove(std::int64_t id) {
    policy::Bytes size = 0;
    scan(id, SnapshotSelf, [&](HeapTuple row) {
      size += table_.stored_size(row);
      table_.remove(row->t_self);
    });
    return size;
  }

  bool has_pages() const {
    return pg::call([&] { return RelationGetNumberOfBlocks(table_.relation()); }) > 0;
  }

 private:
  void scan(std::optional<std::int64_t> id, Snapshot snapshot,
            const std::function<void(HeapTuple)>& visit) {
    const ScanKeyData key = pg::bigint_key(1, BTEqualStrategyNumber, id.value_or(0));
    table_.scan(pg::own_relation("store_answer_pkey"), {&key, id ? 1U : 0U}, snapshot, visit);
  }

  pg::Table table_;
};

/// Runs `body` unless the table is locked or altered, and returns whether it did.
bool try_reading(policy::HeapId table, const std::function<void(AnswerRows&)>& body) {
  const Oid relation = relation_of(table);
  if (!pg::call([&] { return ConditionalLockRelationOid(relation, AccessShareLock); })) {
    return false;
  }
  bool is_readable = id() == table;
  if (is_readable) {
    AnswerRows rows(table, AccessShareLock);
    is_readable = rows.is_as_made(false);
    if (is_readable) body(rows);
  }
  pg::call([&] { UnlockRelationOid(relation, AccessShareLock); });
  return is_readable;
}

std::optional<AnswerContent> read_content(policy::HeapId table, const AnswerSummary& answer,
                                          bool with_rows) {
  // In this order, since content stops waiting only after its row has committed.
  std::optional<AnswerContent> content = answer_directory::waiting_content(answer.id);
  if (content) return content;
  const auto take = [&](const AnswerRows::Row& row) {
    content = AnswerContent{std::string(pg::bytes_of(row[query_column])),
                            std::string(pg::bytes_of(row[footprints_column]))};
    if (!with_rows) return;
    content->rows = pg::bytes_of(row[rows_column]);
    if (checksum_of(answer.id, pg::bytes_of(row[summary_column]), *content) !=
        DatumGetInt64(row[checksum_column])) {
      content.reset();
    }
  };
  const bool has_looked = try_reading(
      table, [&](AnswerRows& rows) { rows.read(answer.id, pg::LatestSnapshot().get(), take); });
  if (has_looked && !content) answer_directory::drop(table, answer);
  return content;
}

/// Appliers take turns at the table, and none waits for another.
bool try_turn(policy::HeapId table) {
  return pg::call([&] {
    LOCKTAG tag;
    SET_LOCKTAG_OBJECT(tag, MyDatabaseId, RelationRelationId, relation_of(table), 0);
    return LockAcquire(&tag, ExclusiveLock, false, true) != LOCKACQUIRE_NOT_AVAIL;
  });
}

void weigh_table(policy::HeapId table, policy::Bytes died) {
  ledger::record_change(table, 0, died, file_bytes(relation_of(table)));
}

/// A query may leave an answer while the extension is being dropped.
void forget_table(policy::HeapId table) {
  answer_directory::forget(table);
  ledger::forget(table);
  with_policy([&](policy::Policy& policy) { policy.dropped(table); });
}

void write_backlog(policy::HeapId table, const answer_directory::Backlog& backlog) {
  policy::Bytes died = 0;
  {
    AnswerRows rows(table, RowExclusiveLock);
    if (!rows.is_as_made(true)) {
      throw pg::Error(ERRCODE_OBJECT_IN_USE, "table \"delta.store_answer\" has been altered");
    }
    for (const std::int64_t id : backlog.ids_to_delete) died += rows.remove(id);
    for (const AnswerSummary& answer : backlog.to_write) {
      show_life();
      if (const auto content = answer_directory::waiting_content(answer.id)) {
        rows.insert(answer, *content);
      }
    }
  }
  weigh_table(table, died);
}

}  // namespace

policy::HeapId id() {
  const Oid relation = pg::call([] {
    const Oid schema = get_namespace_oid("delta", true);
    return OidIsValid(get_relname_relid("store_answer_pkey", schema))
               ? get_relname_relid("store_answer", schema)
               : InvalidOid;
  });
  return OidIsValid(relation) ? heap_id(MyDatabaseId, relation) : 0;
}

void await_listing(policy::HeapId table) {
  static policy::HeapId awaited = 0;
  if (std::exchange(awaited, table) == table || ledger::size_of(table).files > 0) return;
  bool has_rows = false;
  try_reading(table, [&](AnswerRows& rows) { has_rows = rows.has_pages(); });
  if (has_rows && applier_responds()) hand_over(Housekeeping{});
}

std::optional<AnswerContent> read(policy::HeapId table, const AnswerSummary& answer) {
  return read_content(table, answer, true);
}

std::optional<AnswerContent> read_without_rows(policy::HeapId table, const AnswerSummary& answer) {
  return read_content(table, answer, false);
}

void discard(const std::function<bool(const AnswerSummary&)>& is_unwanted) {
  const policy::HeapId table = id();
  if (table == 0) return;
  await_listing(table);
  for (const AnswerSummary& answer : answer_directory::list(table)) {
    if (is_unwanted(answer)) answer_directory::drop(table, answer);
  }
  if (answer_directory::backlog(table).ids_to_delete.empty()) return;
  if (const std::optional<pg::Error> failure = hand_over(Housekeeping{})) throw pg::Error(*failure);
}

void sweep() {
  const policy::HeapId table = id();
  std::map<std::pair<Oid, std::vector<Oid>>, std::int64_t> definitions;
  for (const AnswerSummary& answer : answer_directory::list(table)) {
    const std::vector<Oid> tables(answer.tables.begin(), answer.tables.end());
    const auto [known, is_new] = definitions.try_emplace({answer.mapping, tables});
    if (is_new) known->second = joint_definition(tables, answer.mapping);
    if (known->second != answer.definition) answer_directory::drop(table, answer);
  }
}

bool announce() {
  bool is_done = false;
  pg::try_transaction([&] {
    const policy::HeapId table = id();
    const auto adopt = [&](const AnswerRows::Row& row) {
      AnswerSummary answer{.id = DatumGetInt64(row[id_column])};
      // One that no tick can check has no age that can be told.
      const bool is_wanted =
          decode_summary(pg::bytes_of(row[summary_column]), answer) &&
          (!answer.date.versions.empty() || answer.date.validity.at != coverage::never);
      answer_directory::adopt(table, answer, is_wanted);
    };
    const auto adopt_all = [&](AnswerRows& rows) {
      rows.read(std::nullopt, pg::LatestSnapshot().get(), adopt);
      answer_directory::announce(table);
      if (!rows.has_pages()) return;
      if (ledger::size_of(table).objects == 0) ledger::enter(table, ledger::size_of(table));
      weigh_table(table, 0);
    };
    is_done = table == 0 || (try_turn(table) && try_reading(table, adopt_all));
    if (table == 0 || settings::policy_kind().regions) return;
    for (const AnswerSummary& answer : answer_directory::list(table)) {
      answer_directory::drop(table, answer);
    }
  });
  return is_done;
}

bool catch_up() {
  const policy::HeapId table = answer_directory::heap_with_backlog();
  if (table == 0) return false;
  const pg::Activity activity("storing answers");
  if (ledger::total().rows > settings::capacity()) {
    Edit::run([](Edit& edit) { edit.make_room([](const policy::Unit&) { return true; }); });
  }
  answer_directory::Backlog backlog;
  const std::optional<pg::Error> failure = pg::try_transaction([&] {
    if (id() != table) return forget_table(table);
    if (!try_turn(table)) return;
    backlog = answer_directory::backlog(table);
    write_backlog(table, backlog);
  });
  if (failure) {
    // The deletions must be tried again, or their answers would come back after a restart.
    backlog.ids_to_delete.clear();
    for (const AnswerSummary& answer : backlog.to_write) answer_directory::drop(table, answer);
  }
  answer_directory::clear(table, backlog);
  vacuum_if_due(table);
  return !failure;
}

}  // namespace answer_table
}  // namespace delta::store
