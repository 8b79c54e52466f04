#pragma once

#include <iosfwd>
#include <span>
#include <string_view>

namespace delta::simulator {

/// `delta-simulate --pool`, given the arguments after that one. Throws std::invalid_argument,
/// saying what to change.
void simulate_pool(std::span<const std::string_view> arguments, std::ostream& out);

}  // namespace delta::simulator
