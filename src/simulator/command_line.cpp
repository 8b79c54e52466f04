#include "delta/simulator/command_line.h"

#include <charconv>
#include <optional>
#include <stdexcept>
#include <utility>

namespace delta::simulator {
namespace {

using Text = std::string_view;

template <typename Number>
std::optional<Number> parsed(Text text) {
  Number value{};
  const auto [end, error] = std::from_chars(text.begin(), text.end(), value);
  return error == std::errc{} && end == text.end() ? std::optional(value) : std::nullopt;
}

Text take_first(Arguments& rest) { return std::exchange(rest, rest.subspan(1)).front(); }

void read_option(Text argument, Arguments& rest, const SetOption& set) {
  const Text name = argument.substr(0, argument.find('='));
  bool attached = name.size() < argument.size();
  const auto take_value = [&] {
    if (std::exchange(attached, false)) return argument.substr(name.size() + 1);
    if (rest.empty()) throw std::invalid_argument("a value is missing");
    return take_first(rest);
  };
  try {
    if (!set(name, take_value)) throw std::invalid_argument("no such option");
    if (attached) throw std::invalid_argument("it takes no value");
  } catch (const std::invalid_argument& problem) {
    throw std::invalid_argument(std::string(name) + ": " + problem.what());
  }
}

}  // namespace

std::vector<Text> read_options(Arguments arguments, const SetOption& set) {
  std::vector<Text> others;
  while (!arguments.empty()) {
    const Text argument = take_first(arguments);
    if (argument == "-" || !argument.starts_with('-')) {
      others.push_back(argument);
    } else {
      read_option(argument, arguments, set);
    }
  }
  return others;
}

void reject(Text value, const std::string& expected) {
  throw std::invalid_argument('"' + std::string(value) + "\" is not " + expected);
}

std::uint64_t whole_number(Text text, std::uint64_t least, std::uint64_t most) {
  const std::optional<std::uint64_t> value = parsed<std::uint64_t>(text);
  if (value && least <= *value && *value <= most) return *value;
  reject(text, "a whole number from " + std::to_string(least) + " to " + std::to_string(most));
}

double real_number(Text text, std::uint64_t most) {
  const std::optional<double> value = parsed<double>(text);
  if (value && 0 <= *value && *value <= static_cast<double>(most)) return *value;
  reject(text, "a number from 0 to " + std::to_string(most));
}

}  // namespace delta::simulator
