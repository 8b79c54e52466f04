#include "delta/cache/routing/answer_habits.h"

#include <algorithm>
#include <array>
#include <atomic>

#include "delta/cache/planner/tree.h"
#include "delta/pg/shared.h"

extern "C" {
#include "common/hashfn.h"
#include "utils/datum.h"
#include "utils/lsyscache.h"
}

namespace delta::routing::answer_habits {
namespace {

constexpr double full_allowance = 4000;
constexpr int vain_ticks_before_rest = 3;
constexpr int most_doublings = 5;

/// A set of hashes that needs no lock. It is emptied before it comes to have too many in error.
class HashFilter {
 public:
  bool contains(std::uint64_t hash) const { return (word_for(hash) & bit_for(hash)) != 0; }

  void add(std::uint64_t hash) {
    if (contains(hash)) return;
    if (++added_ % most_hashes == 0) std::ranges::fill(words_, 0);
    word_for(hash) |= bit_for(hash);
  }

 private:
  static constexpr std::size_t word_count = 1 << 15;
  static constexpr std::uint64_t most_hashes = word_count;

  std::atomic<std::uint64_t>& word_for(std::uint64_t hash) const {
    return words_[(hash >> 32) % word_count];
  }
  static std::uint64_t bit_for(std::uint64_t hash) { return std::uint64_t{1} << (hash >> 58); }

  mutable std::array<std::atomic<std::uint64_t>, word_count> words_{};
  std::atomic<std::uint64_t> added_ = 0;
};

struct Sighting {
  std::uint64_t key = 0;
  std::uint16_t vain_ticks = 0;
  std::uint16_t runs_to_rest = 0;
};

struct Habits {
  /// Each bucket is in the order of last use.
  Sighting& sighting_of(const store::AnswerKey& key, bool& is_new) {
    auto& bucket = sightings[key[0] % sightings.size()];
    auto found = std::ranges::find(bucket, key[1], &Sighting::key);
    is_new = found == bucket.end();
    if (is_new) *--found = {key[1]};
    std::rotate(bucket.begin(), found, found + 1);
    return bucket.front();
  }

  mutable HashFilter expected;
  std::array<std::array<Sighting, 8>, 4096> sightings;
};
pg::Shared<Habits> habits("delta answer habits");

double allowance = full_allowance;

HashFilter& expected() {
  static HashFilter& filter = habits.read()->expected;
  return filter;
}

std::uint64_t stirred(std::uint64_t hash, std::uint64_t value) {
  return hash_combine64(hash, value) * 0x9e3779b97f4a7c15;
}

std::uint64_t hash_of_table(Oid table) { return stirred(stirred(0, MyDatabaseId), table); }

/// Far quicker than writing the query's SQL, and good enough to tell most queries apart.
std::uint64_t hash_of_run(const planner::Part& part, ParamListInfo parameters, Oid table) {
  std::uint64_t hash = hash_of_table(table);
  const auto add = [&](std::uint64_t value) { hash = stirred(hash, value); };
  pg::call([&] {
    planner::for_each_node(part.query, [&](Node* node, int /*depth*/) {
      add(nodeTag(node));
      if (IsA(node, Var)) add(castNode(Var, node)->varattno);
      if (IsA(node, FuncExpr)) add(castNode(FuncExpr, node)->funcid);
      if (IsA(node, OpExpr)) add(castNode(OpExpr, node)->opno);
      if (IsA(node, Aggref)) add(castNode(Aggref, node)->aggfnoid);
      const Const* value = IsA(node, Const) ? castNode(Const, node) : nullptr;
      if (value == nullptr || value->constisnull) return;
      add(datum_image_hash(value->constvalue, value->constbyval, value->constlen));
    });
    for (int i = 0; parameters != nullptr && i < parameters->numParams; ++i) {
      const ParamExternData& given = parameters->params[i];
      if (given.isnull) continue;
      int16 length = 0;
      bool by_value = false;
      get_typlenbyval(given.ptype, &length, &by_value);
      add(datum_image_hash(given.value, by_value, length));
    }
  });
  return hash;
}

}  // namespace

bool expects_answer(const planner::Part& part, ParamListInfo parameters, Oid table) {
  return expected().contains(hash_of_table(table)) &&
         expected().contains(hash_of_run(part, parameters, table));
}

void expect_answer(const planner::Part& part, ParamListInfo parameters, Oid table) {
  expected().add(hash_of_run(part, parameters, table));
  expected().add(hash_of_table(table));
}

Standing note_run(const store::AnswerKey& key) {
  bool is_new = false;
  const auto all = habits.write();
  Sighting& sighting = all->sighting_of(key, is_new);
  if (sighting.runs_to_rest == 0) return is_new ? Standing::unseen : Standing::repeated;
  --sighting.runs_to_rest;
  return Standing::resting;
}

void note_vain(const store::AnswerKey& key) {
  bool is_new = false;
  const auto all = habits.write();
  Sighting& sighting = all->sighting_of(key, is_new);
  if (sighting.vain_ticks < vain_ticks_before_rest + most_doublings) ++sighting.vain_ticks;
  const int doublings = sighting.vain_ticks - vain_ticks_before_rest;
  if (doublings >= 0) sighting.runs_to_rest = 1 << doublings;
}

void note_served(const store::AnswerKey& key) {
  bool is_new = false;
  habits.write()->sighting_of(key, is_new) = {key[1]};
}

bool can_afford_tick() { return allowance > 0; }

void earn(double bytes) { allowance = std::min(allowance + bytes, full_allowance); }

}  // namespace delta::routing::answer_habits
