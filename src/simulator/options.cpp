#include "delta/simulator/options.h"

#include <algorithm>
#include <cctype>
#include <charconv>
#include <cmath>
#include <functional>
#include <limits>
#include <map>
#include <stdexcept>
#include <utility>

namespace delta::simulator {
namespace {

using Text = std::string_view;

constexpr double max_cache_size = 1e18;
constexpr std::size_t max_events = 1'000'000;

[[noreturn]] void reject(Text value, const std::string& expected) {
  throw std::invalid_argument('"' + std::string(value) + "\" is not " + expected);
}

std::vector<std::string> policy_names() {
  std::vector<std::string> names;
  for (const policy::Kind& kind : policy::kinds()) names.emplace_back(kind.name);
  names.emplace_back(static_name);
  return names;
}

std::string listed(const std::vector<std::string>& names) {
  std::string list;
  for (const std::string& name : names) list += (list.empty() ? "" : ", ") + name;
  return list;
}

Text trimmed(Text text) {
  while (text.starts_with(' ')) text.remove_prefix(1);
  while (text.ends_with(' ')) text.remove_suffix(1);
  return text;
}

template <typename Parse>
auto each(Text list, Parse parse) {
  std::vector<decltype(parse(list))> items;
  for (std::size_t begin = 0; begin <= list.size();) {
    const std::size_t end = std::min(list.find(',', begin), list.size());
    items.push_back(parse(trimmed(list.substr(begin, end - begin))));
    begin = end + 1;
  }
  return items;
}

std::uint64_t whole_number(Text text, std::uint64_t most) {
  std::uint64_t value = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), value);
  if (error != std::errc{} || end != text.end() || value > most) {
    reject(text, "a whole number from 0 to " + std::to_string(most));
  }
  return value;
}

std::string policy_name(Text text) {
  const std::vector<std::string> names = policy_names();
  if (std::ranges::count(names, text) == 0) reject(text, "one of " + listed(names));
  return std::string(text);
}

/// Units are PostgreSQL's, in which a kB is 1024 bytes. A bare number is refused, since PostgreSQL
/// would read it in a setting's own unit.
CacheSize cache_size(Text text) {
  static const std::map<std::string, double> units{{"%", 1},       {"b", 1},       {"kb", 0x1p10},
                                                   {"mb", 0x1p20}, {"gb", 0x1p30}, {"tb", 0x1p40}};
  double amount = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), amount);
  std::string unit(trimmed({end, text.end()}));
  for (char& c : unit) c = static_cast<char>(std::tolower(static_cast<unsigned char>(c)));
  if (error != std::errc{} || !std::isfinite(amount) || amount < 0 || !units.contains(unit)) {
    reject(text, "a size such as 512MB, 2GB or 20%");
  }
  return {amount * units.at(unit), unit == "%"};
}

std::optional<int> depth(Text text) { return static_cast<int>(whole_number(text, 48)); }

bool is_first(Text text, const std::string& first, const std::string& second) {
  if (text != first && text != second) reject(text, first + " or " + second);
  return text == first;
}

void set(Options& options, Text name, const std::function<Text()>& value) {
  if (name == "--help" || name == "-h" || name == "-?") {
    options.help = true;
  } else if (name == "--csv") {
    options.csv = true;
  } else if (name == "--policy") {
    options.policies = each(value(), policy_name);
  } else if (name == "--cache-size") {
    options.cache_sizes = each(value(), cache_size);
  } else if (name == "--depth") {
    options.depths = each(value(), depth);
  } else if (name == "--columns") {
    options.columns_apart = is_first(value(), "apart", "together");
  } else if (name == "--generate") {
    options.workload = is_first(value(), "sky", "schema") ? sky_workload : schema_workload;
  } else if (name == "--queries") {
    options.recipe.queries = whole_number(value(), max_events);
  } else if (name == "--updates") {
    options.recipe.updates = whole_number(value(), max_events);
  } else if (name == "--seed") {
    options.recipe.seed = whole_number(value(), std::numeric_limits<std::uint64_t>::max());
  } else {
    throw std::invalid_argument("no such option");
  }
}

}  // namespace

policy::Bytes CacheSize::bytes(policy::Bytes size_of_tables) const {
  const double size = percent ? amount / 100 * static_cast<double>(size_of_tables) : amount;
  return std::llround(std::min(size, max_cache_size));
}

std::string usage() {
  return R"(delta-simulate replays a cache's workload under other policies, sizes and depths.

Usage:
  delta-simulate [OPTION]... [FILE]     replay FILE, or standard input
  delta-simulate --generate NAME        write a synthetic trace
  delta-simulate --pool [OPTION]...     simulate the pool of results; see --pool --help

To get a trace, run this in psql on the cache:
  \copy (SELECT * FROM delta.trace()) TO 'workload.trace'

Replay options (a LIST is separated by commas, and every combination is run):
  --policy LIST       default: all of them
  --cache-size LIST   such as 512MB, or 20% of the tables (the default)
  --depth LIST        default: each table's own
  --columns HOW       together or apart; default: each table's own
  --csv               exact figures as CSV, in place of a table

Generator options:
  --generate NAME     sky (hot spots and updates) or schema (tables and columns)
  --queries N         default: 20000
  --updates N         default: 20000; sky only

  --seed N            for the generator and the randomized policies; default: 1
  --help              show this help

Policies:
  )" + listed(policy_names()) +
         "\n";
}

Options parse_options(std::span<const Text> arguments) {
  Options options{.policies = policy_names()};
  bool has_file = false;
  bool has_counts = false;
  for (std::size_t i = 0; i < arguments.size(); ++i) {
    const Text argument = arguments[i];
    if (argument == "-" || !argument.starts_with('-')) {
      if (std::exchange(has_file, true)) throw std::invalid_argument("give only one trace file");
      options.file = argument;
      continue;
    }
    const Text name = argument.substr(0, argument.find('='));
    has_counts |= name == "--queries" || name == "--updates";
    try {
      set(options, name, [&] {
        if (name.size() < argument.size()) return argument.substr(name.size() + 1);
        if (++i == arguments.size()) throw std::invalid_argument("a value is missing");
        return arguments[i];
      });
    } catch (const std::invalid_argument& problem) {
      throw std::invalid_argument(std::string(name) + ": " + problem.what());
    }
  }
  if (options.workload != nullptr && has_file) {
    throw std::invalid_argument("--generate takes no file; it writes to standard output");
  }
  if (options.workload == nullptr && has_counts) {
    throw std::invalid_argument("--queries and --updates need --generate");
  }
  return options;
}

}  // namespace delta::simulator
