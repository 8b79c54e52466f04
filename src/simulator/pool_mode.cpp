#include "delta/simulator/pool_mode.h"

#include <charconv>
#include <ostream>
#include <random>
#include <stdexcept>

#include "delta/simulator/pool_model.h"

namespace delta::simulator {
namespace {

constexpr std::string_view usage = R"(Usage: delta-simulate --pool [OPTION]...

Draws calls evenly from a set of arguments, and runs them through the pool's own code. It prints
CSV: a line for each slice, with its calls and misses, and the nodes and results at its end.

  --burst            50 calls a slice, but 250 in slices 101 to 300, for 1000 slices;
                     otherwise 200 slices of 1000 calls
  --arguments N      default: 65536, or 32768 with --burst
  --node-results N   how many results a node holds; default: 4096
  --max-nodes N      default: 16
  --fixed N          that many nodes throughout, in place of an elastic pool
  --window N         slices; default: no result leaves the window
  --decay X          default: 0.99
  --threshold X      default: 0, at which one use within the window is enough
  --seed N           default: 1
)";

constexpr std::size_t result_size = 1024;

struct PoolOptions {
  bool help = false;
  bool burst = false;
  std::uint32_t arguments = 0;
  std::uint32_t node_results = 4096;
  std::uint64_t seed = 1;
  PoolModel::Shape shape{
      .result_size = result_size, .window = {.slices = UINT32_MAX}, .max_nodes = 16};
};

template <typename T>
void read(std::span<const std::string_view>& rest, T& value, std::uint32_t least,
          std::uint32_t most = UINT32_MAX) {
  const std::string_view text = rest.size() > 1 ? rest[1] : "";
  const auto [end, error] = std::from_chars(text.begin(), text.end(), value);
  if (error != std::errc() || end != text.end() || !(value >= least && value <= most)) {
    throw std::invalid_argument(std::string(rest[0]) + " needs a number from " +
                                std::to_string(least) + " to " + std::to_string(most));
  }
  rest = rest.subspan(1);
}

PoolOptions parse(std::span<const std::string_view> rest) {
  PoolOptions options;
  PoolModel::Shape& shape = options.shape;
  for (; !rest.empty(); rest = rest.subspan(1)) {
    const std::string_view name = rest.front();
    if (name == "--help") {
      options.help = true;
    } else if (name == "--burst") {
      options.burst = true;
    } else if (name == "--arguments") {
      read(rest, options.arguments, 1);
    } else if (name == "--node-results") {
      read(rest, options.node_results, 1);
    } else if (name == "--max-nodes" || name == "--fixed") {
      shape.fixed = name == "--fixed";
      read(rest, shape.max_nodes, 1, 1024);
    } else if (name == "--window") {
      read(rest, shape.window.slices, 1);
    } else if (name == "--decay") {
      read(rest, shape.window.decay, 0, 1);
    } else if (name == "--threshold") {
      read(rest, shape.window.threshold, 0);
    } else if (name == "--seed") {
      read(rest, options.seed, 0);
    } else {
      throw std::invalid_argument("--pool has no option \"" + std::string(name) + '"');
    }
  }
  if (options.arguments == 0) options.arguments = options.burst ? 32768 : 65536;
  shape.capacity = options.node_results * ring::size_of_entry(result_size);
  return options;
}

int calls_in(int slice, bool burst) {
  if (!burst) return slice <= 200 ? 1000 : 0;
  if (slice > 1000) return 0;
  return slice > 100 && slice <= 300 ? 250 : 50;
}

}  // namespace

void simulate_pool(std::span<const std::string_view> arguments, std::ostream& out) {
  const PoolOptions options = parse(arguments);
  if (options.help) {
    out << usage;
    return;
  }
  PoolModel pool(options.shape);
  std::mt19937_64 random(options.seed);
  constexpr ring::Bytes entry_size = ring::size_of_entry(result_size);
  out << "slice,calls,misses,nodes,results,moved\n";
  for (int slice = 1; const int calls = calls_in(slice, options.burst); ++slice) {
    int misses = 0;
    for (int i = 0; i < calls; ++i) misses += pool.call(random() % options.arguments) ? 0 : 1;
    pool.end_slice();
    out << slice << ',' << calls << ',' << misses << ',' << pool.nodes() << ','
        << pool.bytes() / entry_size << ',' << pool.bytes_moved() / entry_size << '\n';
  }
}

}  // namespace delta::simulator
