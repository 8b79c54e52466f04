// Gives up rows that a user, or the policy, has named.

#include "delta/cache/store/answer_directory.h"
#include "delta/cache/store/apply.h"
#include "delta/cache/store/edit.h"
#include "delta/pg/activity.h"

namespace delta::store {

std::optional<pg::Error> apply(const Eviction& eviction) {
  const pg::Activity activity("evicting rows");
  return Edit::run([&](Edit& edit) {
    HeapEdit* heap = edit.heap(eviction.heap);
    if (heap == nullptr) throw pg::Error(ERRCODE_OBJECT_IN_USE, "the table's store is busy");
    for (const space::Object object : heap->read(heap->heap().objects(eviction.region.keys))) {
      const coverage::Regions& held = heap->object(object).regions;
      coverage::Regions rest = coverage::without(held, eviction.region);
      if (rest != held) heap->shrink(object, std::move(rest));
    }
  });
}

std::optional<pg::Error> evict(std::span<const Job> jobs) {
  if (jobs.front().column == policy::Unit::answer) {
    for (const Job& job : jobs) {
      for (space::Object object = job.objects.begin; object < job.objects.end; ++object) {
        answer_directory::evict({job.heap, object, job.column});
      }
    }
    return std::nullopt;
  }
  const pg::Activity activity("evicting rows");
  return Edit::run([&](Edit& edit) {
    HeapEdit* heap = edit.heap(relation_of(jobs.front().heap));
    if (heap == nullptr) return;
    for (const Job& job : jobs) {
      for (const space::Object object : heap->read({job.objects})) heap->evict(object, job.column);
    }
  });
}

}  // namespace delta::store
