#pragma once

// A heap is the ordinary table that holds one foreign table's cached rows. It is found only while
// its definition is the foreign table's, so a change of columns, options or remote role never shows
// old rows.

#include <memory>
#include <vector>

#include "delta/cache/store/catalog.h"
#include "delta/core/coverage/density.h"
#include "delta/core/coverage/tiling.h"
#include "delta/core/policy/policy.h"
#include "delta/core/space/hashed_keys.h"
#include "delta/pg/row_codec.h"
#include "delta/source/remote/options.h"

namespace delta::store {

/// How one foreign table's rows are kept, for one user mapping. Columns are numbered as the
/// repository numbers them, unless said otherwise.
struct Heap {
  /// Columns whose values no two rows of the repository share, and a B-tree on them in that order.
  /// The index is not unique, since a stale row may linger.
  struct UniqueKey {
    std::vector<int> columns;
    Oid index = InvalidOid;
  };

  /// A column of the foreign table, by attribute number less one, whose values are the text of a
  /// stored column read as another type. Nothing that is known of the one holds for the other.
  struct ConvertedColumn {
    int own = 0;
    int stored = 0;
    pg::ColumnType declared;
  };

  explicit Heap(HeapRecord stored);

  policy::HeapId id() const;
  /// Whether changed rows can be told apart. If not, regions have no cuts and are fetched again.
  bool has_primary_key() const { return !description.primary_key.empty(); }
  const source::Abilities& abilities() const { return kind->abilities; }
  const source::Overheads& overheads() const { return kind->overheads; }
  /// Whether each object is checked by its digest.
  bool has_digests() const { return tracking == remote::Tracking::checksum; }
  /// Whether each object is one key, which only its value can name (source/key_value.h).
  bool is_asked_by_value() const {
    return !abilities().key_ranges && space::is_hashed(description.curve);
  }
  /// The table, as its source needs to know it.
  source::Table source_table(source::KeyValues values = {}) const {
    return {record.table, description, tiling, types, std::move(values)};
  }
  /// The mean bytes of a row with `columns`, in the heap and on the link.
  double heap_width(const coverage::ColumnSet& columns) const;
  double packed_width(const coverage::ColumnSet& columns) const;
  /// The objects that `keys` reach, as ranges of their numbers.
  space::RangeSet objects(const space::RangeSet& keys) const;

  HeapRecord record;
  wire::Description description;
  Oid server = InvalidOid;
  const source::Kind* kind = nullptr;
  double byte_cost = 1;
  remote::Tracking tracking = remote::Tracking::automatic;
  /// Whether a policy's unit is one column of an object.
  bool columns_apart = false;
  coverage::Tiling tiling;
  coverage::Density density;

  /// As they cross the link, which for an integer may be narrower than it is stored. InvalidOid for
  /// a column that is never stored.
  std::vector<pg::ColumnType> types;
  /// For each of the foreign table's columns, by attribute number less one; or -1.
  std::vector<int> repository_columns;
  /// Those with -1 there that can be read all the same. Every held value converts without an error.
  std::vector<ConvertedColumn> converted;
  /// The position's columns, in that numbering too. One that the foreign table leaves out gets a
  /// number that no filter mentions.
  std::vector<int> position;
  /// Those that every region has: the primary key and the position.
  coverage::ColumnSet base_columns;
  coverage::ColumnSet all_columns;
  /// The primary key comes first.
  std::vector<UniqueKey> unique_keys;
};
using HeapPointer = std::shared_ptr<const Heap>;

/// A heap's name for a column that it stores. It has a placeholder for any other.
std::string stored_name(int column);

policy::HeapId heap_id(Oid database, Oid heap);
Oid database_of(policy::HeapId id);
Oid relation_of(policy::HeapId id);

/// A hash of all that decides which rows a heap holds and how: the table's columns and options,
/// and the repository and role that the mapping reaches. Zero if either is gone.
std::int64_t definition_of(Oid table, Oid mapping);

/// The mapping under which `user` reaches the server of `table`.
Oid mapping_for(Oid table, Oid user);

/// These lock the heap until the transaction ends, and never wait. They return null if there is no
/// heap that matches the table's definition, or if it is damaged, or being dropped or rewritten.
HeapPointer find_heap(Oid table, Oid mapping);
HeapPointer open_heap(Oid heap, LOCKMODE lock);

}  // namespace delta::store
