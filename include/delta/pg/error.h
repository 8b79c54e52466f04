#pragma once

// The border between PostgreSQL's longjmp and C++ exceptions.
//
// Code that owns objects with destructors calls the server through pg::call. Code that the server
// calls, and that may throw, runs inside pg::entry. Code that does neither, such as a walker over
// palloc'd nodes, is plain C in spirit and needs no wrapper.

#include <exception>
#include <optional>
#include <string>
#include <type_traits>
#include <utility>

#include "delta/pg/server.h"

namespace delta::pg {

/// An error of Delta's own, or one that the repository sent. It is safe to catch and carry on.
class Error : public std::exception {
 public:
  Error(int sqlstate, std::string message, std::string hint = {}, std::string detail = {})
      : sqlstate(sqlstate),
        message(std::move(message)),
        hint(std::move(hint)),
        detail(std::move(detail)) {}
  const char* what() const noexcept override { return message.c_str(); }

  int sqlstate;
  std::string message;
  std::string hint;
  std::string detail;
  std::string context;
};

/// An ereport on its way through C++ frames. Only a (sub)transaction abort cleans up after it, so
/// it is no std::exception. Only pg::entry, try_transaction and try_subtransaction may catch it.
struct ServerError {
  ErrorData* data;  ///< Alone in its `assoc_context`.
};

namespace detail {
void run_catching_longjmp(void (*body)(void*), void* argument);
/// Describes the exception being handled.
ErrorData* current_error() noexcept;
[[noreturn]] void raise(ErrorData* error);
/// The exception being handled, whatever its type. A ServerError is freed.
Error take_current_error();
}  // namespace detail

/// Runs `body`, which calls the server, and turns an ereport into ServerError. An ereport skips
/// the destructors of `body`'s own variables, so it must have none that matter.
template <typename Body>
auto call(Body&& body) {
  using Result = std::invoke_result_t<Body>;
  if constexpr (std::is_void_v<Result>) {
    auto* pointer = &body;
    detail::run_catching_longjmp([](void* p) { (**static_cast<decltype(&pointer)>(p))(); },
                                 &pointer);
  } else {
    std::optional<Result> result;
    call([&] { result.emplace(body()); });
    return std::move(*result);
  }
}

/// Runs `body` on behalf of the server, and turns any exception into an ereport.
template <typename Body>
auto entry(Body&& body) {
  ErrorData* error = nullptr;
  try {
    return body();
  } catch (...) {
    error = detail::current_error();
  }
  detail::raise(error);
}

/// CHECK_FOR_INTERRUPTS for C++ code.
void check_for_interrupts();

}  // namespace delta::pg

/// Defines a function that SQL can call. Its body has `fcinfo`, returns a Datum, and may throw.
#define DELTA_SQL_FUNCTION(name)                                  \
  static Datum name##_body(FunctionCallInfo fcinfo);              \
  extern "C" {                                                    \
  PG_FUNCTION_INFO_V1(name);                                      \
  Datum name(PG_FUNCTION_ARGS) {                                  \
    return delta::pg::entry([&] { return name##_body(fcinfo); }); \
  }                                                               \
  }                                                               \
  static Datum name##_body([[maybe_unused]] FunctionCallInfo fcinfo)
