#include "delta/core/decision/durations.h"

#include <algorithm>
#include <cstdio>

namespace delta::decision {
namespace {

constexpr Seconds microsecond = 1e-6;

constexpr Seconds to_ship_query = 300 * microsecond;
constexpr Seconds to_ship_row = 0.5 * microsecond;
constexpr Seconds to_pack_byte = 0.01 * microsecond;

constexpr Seconds to_scan_row = 0.7 * microsecond;
constexpr Seconds to_digest_row = 2 * microsecond;
constexpr Seconds to_send_row = 1 * microsecond;
constexpr Seconds to_store_batch = 1500 * microsecond;
constexpr Seconds to_store_row = 2.5 * microsecond;
constexpr Seconds to_store_object = 25 * microsecond;

/// A reply of fewer bytes shows the round trip, and one of more the bandwidth.
constexpr double short_reply = 8 << 10;

Seconds time_at_repository(const FetchWork& work) {
  return work.scanned_rows * to_scan_row + work.digested_rows * to_digest_row +
         work.stored_rows * to_send_row;
}

Seconds toward(Seconds known, Seconds seen) {
  constexpr double growth = 1.25;
  return known == 0 ? seen : std::min(seen, growth * known);
}

}  // namespace

std::string text_of(Seconds time) {
  const double value = time < 1 ? time * 1000 : time;
  char text[32];
  std::snprintf(text, sizeof text, "%.*f %s", value < 10 ? 1 : 0, value, time < 1 ? "ms" : "s");
  return text;
}

Seconds least_shipping_time(const LinkSpeed& link, double rows, double bytes) {
  return link.round_trip + to_ship_query + rows * to_ship_row +
         bytes * (link.per_byte + to_pack_byte);
}

Seconds fetch_time(const LinkSpeed& link, const FetchWork& work) {
  return link.round_trip + work.link_bytes * (link.per_byte + to_pack_byte) +
         time_at_repository(work) + to_store_batch + work.stored_rows * to_store_row +
         work.objects * to_store_object;
}

LinkSpeed corrected(LinkSpeed link, const FetchWork& work, Seconds waited) {
  const Seconds on_link = waited - time_at_repository(work);
  if (work.link_bytes >= short_reply) {
    const Seconds per_byte = (on_link - link.round_trip) / work.link_bytes;
    link.per_byte = toward(link.per_byte, std::max(per_byte, to_pack_byte));
  } else if (on_link > waited / 2) {
    link.round_trip = toward(link.round_trip, on_link);
  }
  return link;
}

}  // namespace delta::decision
