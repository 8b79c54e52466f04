#include "delta/pg/subtransaction.h"

#include <exception>

extern "C" {
#include "access/xact.h"
#include "utils/resowner.h"
}

namespace delta::pg {
namespace {

bool is_interruption(int sqlstate) {
  const int category = ERRCODE_TO_CATEGORY(sqlstate);
  return category == ERRCODE_OPERATOR_INTERVENTION || category == ERRCODE_TRANSACTION_ROLLBACK;
}

/// Returns what `body` threw, once that has been rolled back.
std::exception_ptr run_apart(const std::function<void()>& body) {
  MemoryContext context = CurrentMemoryContext;
  ResourceOwner owner = CurrentResourceOwner;
  call([] { BeginInternalSubTransaction(nullptr); });
  MemoryContextSwitchTo(context);

  std::exception_ptr failure;
  try {
    body();
  } catch (...) {
    failure = std::current_exception();
  }
  call(failure ? RollbackAndReleaseCurrentSubTransaction : ReleaseCurrentSubTransaction);
  MemoryContextSwitchTo(context);
  CurrentResourceOwner = owner;
  return failure;
}

}  // namespace

std::optional<Error> try_subtransaction(const std::function<void()>& body) {
  const std::exception_ptr failure = run_apart(body);
  if (!failure) return std::nullopt;
  try {
    std::rethrow_exception(failure);
  } catch (const ServerError& error) {
    if (is_interruption(error.data->sqlerrcode)) throw;
    return detail::take_current_error();
  } catch (...) {
    return detail::take_current_error();
  }
}

void in_subtransaction(const std::function<void()>& body, const std::function<bool()>& was_meant) {
  const std::exception_ptr failure = run_apart(body);
  if (!failure) return;
  try {
    std::rethrow_exception(failure);
  } catch (...) {
    if (!was_meant()) throw;
    detail::take_current_error();
  }
}

}  // namespace delta::pg
