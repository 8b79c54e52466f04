#pragma once

// The syntax that both of delta-simulate's sets of options share. Everything here throws
// std::invalid_argument, saying what to change.

#include <cstdint>
#include <functional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace delta::simulator {

using Arguments = std::span<const std::string_view>;

/// Takes the value of the option at hand: what follows its `=`, or else the next argument.
using TakeValue = std::function<std::string_view()>;
/// Acts on one option. Returns false if there is none of that name.
using SetOption = std::function<bool(std::string_view name, const TakeValue& value)>;

/// Calls `set` for each option, and returns the other arguments. An error gains its option's name.
std::vector<std::string_view> read_options(Arguments arguments, const SetOption& set);

/// Complains that `value` is not what is `expected`, such as "a size".
[[noreturn]] void reject(std::string_view value, const std::string& expected);

std::uint64_t whole_number(std::string_view text, std::uint64_t least, std::uint64_t most);
/// From zero to `most`.
double real_number(std::string_view text, std::uint64_t most);

}  // namespace delta::simulator
