#include "delta/cache/journal/expenses.h"

#include <algorithm>

#include "delta/pg/clock.h"
#include "delta/pg/shared.h"

extern "C" {
#include "mb/pg_wchar.h"
#include "miscadmin.h"
}

namespace delta::journal {
namespace {

/// All of a table's expenses lie in one bucket.
using ExpenseBucket = std::array<Expense, 16>;
pg::Shared<std::array<ExpenseBucket, 31>> all_expenses("delta expenses");

}  // namespace

void add_expense(const Expense::Subject& subject, std::int64_t bytes, bool was_unpublished,
                 const char* query) {
  constexpr int room = sizeof Expense::query - 1;
  if (query == nullptr) query = "";
  const int length = pg::call([&] {
    return pg_mbcliplen(query, static_cast<int>(strnlen(query, room + MAX_MULTIBYTE_CHAR_LEN)),
                        room);
  });
  const std::int64_t now = pg::monotonic_now();

  const auto all = all_expenses.write();
  ExpenseBucket& bucket = all->at((subject.table + MyDatabaseId) % all->size());
  auto* expense = std::ranges::find_if(bucket, [&](const Expense& each) {
    return each.database == MyDatabaseId && each.subject == subject;
  });
  if (expense == bucket.end()) {
    expense = std::ranges::min_element(bucket, {}, &Expense::bytes);
    *expense = {subject, MyDatabaseId};
  }
  ++expense->runs;
  expense->bytes += bytes;
  expense->was_unpublished = was_unpublished;
  expense->at = now;
  if (bytes <= expense->most_bytes) return;
  expense->most_bytes = bytes;
  *std::copy_n(query, length, expense->query) = '\0';
}

std::vector<Expense> expenses() {
  std::vector<Expense> found;
  const auto all = all_expenses.read();
  for (const ExpenseBucket& bucket : *all) {
    for (const Expense& expense : bucket) {
      if (expense.database == MyDatabaseId) found.push_back(expense);
    }
  }
  return found;
}

void forget_expenses(Oid database, Oid table) {
  const auto all = all_expenses.write();
  for (ExpenseBucket& bucket : *all) {
    for (Expense& expense : bucket) {
      if (expense.database == database && (!OidIsValid(table) || expense.subject.table == table)) {
        expense = {};
      }
    }
  }
}

}  // namespace delta::journal
