// Batches pass between processes of one build, so they need no stable format: fields are copied as
// they lie in memory, and `transfer` lists them once for both directions.

#include "delta/store/batch.h"

#include <cstring>
#include <type_traits>

namespace delta::store {
namespace {

template <typename T>
concept Plain = std::is_trivially_copyable_v<T>;

struct Out {
  void raw(void* data, std::size_t size) { bytes.append(static_cast<const char*>(data), size); }
  std::string bytes;
};

struct In {
  void raw(void* data, std::size_t size) {
    if (size > 0) std::memcpy(data, bytes.substr(0, size).data(), size);
    bytes.remove_prefix(size);
  }
  std::string_view bytes;
};

template <typename Stream>
class Fields {
 public:
  explicit Fields(Stream& stream) : stream_(stream) {}

  template <typename... T>
  void operator()(T&... fields) {
    (transfer(fields), ...);
  }

 private:
  void transfer(Plain auto& value) { stream_.raw(&value, sizeof value); }

  template <typename Items>
  void transfer(Items& items) requires requires {
    items.resize(0);
  }
  {
    std::size_t size = items.size();
    transfer(size);
    items.resize(size);
    if constexpr (Plain<typename Items::value_type>) {
      stream_.raw(items.data(), size * sizeof items[0]);
    } else {
      for (auto& item : items) transfer(item);
    }
  }

  void transfer(space::RangeSet& set) {
    std::vector<space::Range> ranges = set.ranges();
    transfer(ranges);
    set = space::RangeSet(std::move(ranges));
  }

  void transfer(Described& b) { (*this)(b.table, b.mapping, b.definition, b.description, b.at); }
  void transfer(Delivery::Table& table) { (*this)(table.heap, table.stamps, table.keep); }
  void transfer(Delivery& b) { (*this)(b.user, b.at, b.tables, b.request, b.reply); }
  void transfer(Eviction& b) { (*this)(b.heap, b.region.keys, b.region.cuts); }

  Stream& stream_;
};

template <std::size_t Index = 0>
Batch empty_batch(std::size_t index) {
  if constexpr (Index + 1 < std::variant_size_v<Batch>) {
    if (index != Index) return empty_batch<Index + 1>(index);
  }
  return Batch(std::in_place_index<Index>);
}

}  // namespace

std::string encode(const Batch& batch) {
  Out out;
  std::size_t index = batch.index();
  // Writing leaves every field as it was.
  std::visit([&](auto& content) { Fields{out}(index, content); }, const_cast<Batch&>(batch));
  return std::move(out.bytes);
}

Batch decode_batch(std::string_view bytes) {
  In in{bytes};
  std::size_t index = 0;
  Fields{in}(index);
  Batch batch = empty_batch(index);
  std::visit([&](auto& content) { Fields{in}(content); }, batch);
  return batch;
}

}  // namespace delta::store
