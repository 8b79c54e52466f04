#include "delta/pg/inbox.h"

#include <cstdint>
#include <cstring>
#include <utility>

namespace delta::pg {
namespace {

/// Precedes each record in a tray.
using RecordSize = std::uint32_t;

}  // namespace

Inbox::Inbox(const char* name, std::function<void()> catch_up) noexcept
    : trays_(name), catch_up_(std::move(catch_up)), next_(std::exchange(first, this)) {}

bool Inbox::post(std::string_view record, bool is_urgent) {
  constexpr std::size_t worth_draining = tray_size / 4;
  const std::size_t size = sizeof(RecordSize) + record.size();
  const auto trays = trays_.read();
  std::size_t offset = trays->used;
  do {
    if (size > tray_size - offset) return false;
  } while (!trays->used.compare_exchange_weak(offset, offset + size));

  char* place = trays->bytes[trays->open] + offset;
  const auto record_size = static_cast<RecordSize>(record.size());
  std::memcpy(place, &record_size, sizeof record_size);
  record.copy(place + sizeof record_size, record.size());
  if ((is_urgent || offset + size >= worth_draining) && trays->keeper != nullptr) {
    SetLatch(trays->keeper);
  }
  return true;
}

void Inbox::drain(const std::function<void(std::string_view)>& visit) {
  if (trays_.read()->used == 0) return;
  std::string_view records;
  {
    const auto trays = trays_.write();
    records = {trays->bytes[trays->open], trays->used.exchange(0)};
    trays->open = 1 - trays->open;
  }
  while (!records.empty()) {
    RecordSize size = 0;
    std::memcpy(&size, records.data(), sizeof size);
    visit(records.substr(sizeof size, size));
    records.remove_prefix(sizeof size + size);
  }
}

void Inbox::appoint_keeper(Latch* latch) {
  for (Inbox* inbox = first; inbox != nullptr; inbox = inbox->next_) {
    inbox->trays_.write()->keeper = latch;
  }
}

void Inbox::catch_up_all() {
  for (const Inbox* inbox = first; inbox != nullptr; inbox = inbox->next_) inbox->catch_up_();
}

}  // namespace delta::pg
