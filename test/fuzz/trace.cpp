// Any input is either refused with its line, or is a trace that survives being written and read.

#include "delta/policy/trace.h"

#include <cstdint>
#include <cstdlib>
#include <sstream>

namespace trace = delta::policy::trace;

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  const std::string header = std::string(trace::header) + '\n';
  std::istringstream input(header + "table heap=1 curve=none row_size=8 widths=4,4\n" +
                           std::string(data, data + size));
  std::vector<trace::Event> events;
  try {
    events = trace::read(input);
  } catch (const trace::Malformed&) {
    return 0;
  }
  std::stringstream copy;
  copy << header;
  for (const trace::Event& event : events) copy << trace::write(event) << '\n';
  if (trace::read(copy) != events) std::abort();
  return 0;
}
