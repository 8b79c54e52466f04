#include "delta/source/turn.h"

#include <algorithm>
#include <array>
#include <optional>
#include <vector>

#include "delta/pg/clock.h"
#include "delta/pg/condition.h"
#include "delta/pg/shared.h"

extern "C" {
#include "miscadmin.h"
#include "storage/ipc.h"
}

namespace delta::source {
namespace {

using coverage::Moment;
using coverage::WantSketch;

/// With more requests than this at once, the rest have no waiters.
constexpr std::size_t max_flights = 64;
constexpr std::size_t max_wants = 8;
/// A repository that is thinking looks just like a frozen link. So whoever takes over from a leader
/// that was silent for this long may be silent for twice as long.
constexpr Moment first_patience = 2'000'000;
constexpr int most_doublings_of_patience = 12;

constexpr int requests_at_full_speed = 4;

/// One leader's request. It is kept after its end, for those who looked just before that.
struct Flight {
  enum class State : std::uint8_t { under_way, withdrawn, finished, in_vain, deserted, stalled };

  Flight() { ConditionVariableInit(&has_ended); }

  bool is_under_way() const { return state == State::under_way; }
  Moment stalls_at() const { return pulse.load(std::memory_order_relaxed) + patience; }
  int crowding() const { return std::clamp(waiters / requests_at_full_speed, 1, 100); }
  bool serves(std::span<const WantSketch> others) const {
    return std::ranges::any_of(others, [&](const WantSketch& other) {
      return std::ranges::any_of(wants, [&](const WantSketch& own) { return own.serves(other); });
    });
  }
  /// Whether it wants no more than `others` do, so that they would be no quicker alone.
  bool is_served_by(std::span<const WantSketch> others) const {
    return std::ranges::all_of(wants, [&](const WantSketch& own) {
      return std::ranges::any_of(others,
                                 [&](const WantSketch& other) { return other.serves(own); });
    });
  }
  void end(State how) {
    state = how;
    ended = pg::monotonic_now();
  }

  /// Tells it from the earlier flights in its place.
  std::uint64_t number = 0;
  int leader = 0;
  State state = State::withdrawn;
  /// All that have come, whether or not they are still there.
  int waiters = 0;
  /// Rises when its waiters should look at what another leader has brought.
  int overtaken = 0;
  Moment began = 0;
  Moment ended = 0;
  Moment patience = 0;
  pg::Pulse pulse = 0;
  ConditionVariable has_ended;
  boost::container::static_vector<WantSketch, max_wants> wants;
};
using FlightState = Flight::State;

struct Flights {
  /// One that is under way, or else one that has finished since the caller looked.
  Flight* serving(std::span<const WantSketch> wants, const Turn::Terms& terms) {
    Flight* found = nullptr;
    for (Flight& flight : all) {
      const bool is_news = flight.state == FlightState::finished && flight.ended > terms.looked_at;
      if ((!flight.is_under_way() && !is_news) || flight.leader == MyProcPid ||
          flight.began < terms.not_before || !flight.serves(wants)) {
        continue;
      }
      if (flight.is_under_way()) return &flight;
      found = &flight;
    }
    return found;
  }

  /// Null if all places are taken.
  Flight* start(std::span<const WantSketch> wants, Moment patience) {
    const auto is_free_sooner = [](const Flight& a, const Flight& b) {
      return std::pair(a.is_under_way(), a.ended) < std::pair(b.is_under_way(), b.ended);
    };
    Flight& flight = *std::ranges::min_element(all, is_free_sooner);
    if (flight.is_under_way()) return nullptr;
    flight.number = ++last_number;
    flight.leader = MyProcPid;
    flight.state = FlightState::under_way;
    flight.waiters = 0;
    flight.pulse = flight.began = pg::monotonic_now();
    flight.patience = patience;
    flight.wants.assign(wants.begin(), wants.end());
    return &flight;
  }

  const Flight* under_way(std::uint64_t number) const {
    const auto flight = std::ranges::find(all, number, &Flight::number);
    return flight != all.end() && flight->is_under_way() ? &*flight : nullptr;
  }

  /// A leader that was given up on has finished after all, and so has done the work of those that
  /// took over from it. Returns them.
  std::vector<Flight*> overtake(std::uint64_t number) {
    std::vector<Flight*> successors;
    const auto stalled = std::ranges::find(all, number, &Flight::number);
    if (stalled == all.end() || stalled->state != FlightState::stalled) return successors;
    for (Flight& flight : all) {
      if (!flight.is_under_way() ||
          !flight.is_served_by({stalled->wants.data(), stalled->wants.size()}))
        continue;
      ++flight.overtaken;
      successors.push_back(&flight);
    }
    return successors;
  }

  /// Returns the flight whose waiters must be woken, unless it had ended already.
  Flight* end(std::uint64_t number, FlightState how) {
    const auto flight = std::ranges::find(all, number, &Flight::number);
    if (flight == all.end() || !flight->is_under_way()) return nullptr;
    flight->end(how);
    return &*flight;
  }

  std::array<Flight, max_flights> all;
  std::uint64_t last_number = 0;
};

pg::Shared<Flights> shared_flights("delta flights");

/// The one that this process leads, or zero.
std::uint64_t own_flight = 0;

void note_own_flight(Flight* flight) {
  own_flight = flight != nullptr ? flight->number : 0;
  pg::set_pulse(flight != nullptr ? &flight->pulse : nullptr);
}

void wake_waiters(Flight* flight) {
  if (flight != nullptr) ConditionVariableBroadcast(&flight->has_ended);
}

void end_own_flight(FlightState how) {
  Flight* flight = shared_flights.write()->end(own_flight, how);
  if (flight == nullptr && how == FlightState::finished) {
    const std::vector<Flight*> successors = shared_flights.write()->overtake(own_flight);
    std::ranges::for_each(successors, wake_waiters);
  }
  note_own_flight(nullptr);
  wake_waiters(flight);
}

/// A process that is terminated runs no destructors.
void desert_at_exit(int /*code*/, Datum /*unused*/) {
  if (own_flight != 0) pg::entry([] { end_own_flight(FlightState::deserted); });
}

void watch_exit_once() {
  static bool watches = false;
  if (!std::exchange(watches, true)) pg::call([] { before_shmem_exit(desert_at_exit, 0); });
}

/// Returns how the flight ended, or that it is still under way at the deadline.
FlightState await(Flight& flight, std::uint64_t number, Moment own_deadline) {
  const Moment start = pg::monotonic_now();
  Moment deadline = own_deadline;
  FlightState state = FlightState::under_way;
  std::optional<int> overtaken;
  pg::wait_for_backend(flight.has_ended, [&] {
    const auto lock = shared_flights.read();
    if (!overtaken) overtaken = flight.overtaken;
    const bool has_news = flight.number != number || flight.overtaken != *overtaken;
    state = has_news ? FlightState::finished : flight.state;
    if (state != FlightState::under_way) return std::chrono::microseconds(0);
    if (own_deadline != no_deadline) deadline = start + (own_deadline - start) * flight.crowding();
    return std::chrono::microseconds(std::min(flight.stalls_at(), deadline) - pg::monotonic_now());
  });
  if (state != FlightState::under_way || pg::monotonic_now() >= deadline) return state;
  Flight* stalled = shared_flights.write()->end(number, FlightState::stalled);
  wake_waiters(stalled);
  return FlightState::stalled;
}

}  // namespace

Turn::~Turn() {
  if (flight_ != 0) end_own_flight(FlightState::deserted);
}

void Turn::finish() {
  if (std::exchange(flight_, 0) == 0) return;
  end_own_flight(has_begun_ ? FlightState::finished : FlightState::withdrawn);
}

void Turn::dismiss_waiters() {
  if (std::exchange(flight_, 0) != 0) end_own_flight(FlightState::in_vain);
}

bool Turn::has_waiters() const {
  if (flight_ == 0) return false;
  const auto flights = shared_flights.read();
  // Those who gave up on it may still be waiting for another.
  const auto flight = std::ranges::find(flights->all, flight_, &Flight::number);
  return flight != flights->all.end() && flight->waiters > 0;
}

int crowding() {
  if (own_flight == 0) return 1;
  const auto flights = shared_flights.read();
  const Flight* flight = flights->under_way(own_flight);
  return flight != nullptr ? flight->crowding() : 1;
}

Turn::Outcome Turn::take(std::span<const coverage::Want> wants, const Terms& terms) {
  if (own_flight != flight_ || wants.empty() || !pg::preloaded()) {
    finish();
    return Outcome::go_ahead;
  }
  watch_exit_once();
  const auto first_wants = wants.first(std::min(wants.size(), max_wants));
  const std::vector<WantSketch> sketches(first_wants.begin(), first_wants.end());
  for (;;) {
    Flight* former = nullptr;
    Flight* other = nullptr;
    std::uint64_t number = 0;
    Moment deadline = terms.deadline;
    {
      const auto flights = shared_flights.write();
      if (flight_ != 0) former = flights->end(flight_, FlightState::finished);
      other = flights->serving(sketches, terms);
      if (other != nullptr) {
        number = other->number;
        ++other->waiters;
        if (other->is_served_by(sketches)) deadline = no_deadline;
      }
      note_own_flight(other != nullptr ? nullptr
                                       : flights->start(sketches, first_patience << stalls_));
    }
    flight_ = own_flight;
    has_begun_ = false;
    wake_waiters(former);
    if (other == nullptr) return Outcome::go_ahead;

    switch (await(*other, number, deadline)) {
      case FlightState::under_way:
      case FlightState::in_vain:
        return Outcome::go_ahead;
      case FlightState::withdrawn:
        break;
      case FlightState::finished:
        return Outcome::finished;
      case FlightState::stalled:
        stalls_ = std::min(stalls_ + 1, most_doublings_of_patience);
        return Outcome::stalled;
      case FlightState::deserted:
        return Outcome::deserted;
    }
  }
}

bool Turn::take_while(const std::function<bool()>& is_lacking, const coverage::Want& want,
                      Moment deadline) {
  constexpr int most_desertions = 2;
  Outcome outcome = Outcome::deserted;
  for (int desertions = 0;; ++desertions) {
    const Moment looked_at = pg::monotonic_now();
    if (!is_lacking()) return false;
    // What one leader could not bring, the next would not bring either.
    if (outcome == Outcome::finished || desertions == most_desertions) break;
    outcome = take({&want, 1}, {.looked_at = looked_at, .deadline = deadline});
    if (outcome == Outcome::go_ahead) break;
  }
  begin();
  return true;
}

}  // namespace delta::source
