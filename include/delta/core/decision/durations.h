#pragma once

// How long a step should take, before a query of its form has shown better. Shipping is put low,
// and a fetch about right, so that doubt never makes the store seem the quicker.

#include <string>

namespace delta::decision {

using Seconds = double;

/// As an analyst would write it, such as "3.2 ms".
std::string text_of(Seconds time);

/// Zero where nothing has been seen.
struct LinkSpeed {
  Seconds round_trip = 0;
  Seconds per_byte = 0;
};

/// What a tick or a fetch has to do.
struct FetchWork {
  /// That the repository reads by their keys, whether or not it sends them.
  double scanned_rows = 0;
  /// That an archive reads to compute digests.
  double digested_rows = 0;
  double stored_rows = 0;
  /// Whose records the applier writes.
  double objects = 0;
  double link_bytes = 0;
};

/// For a result that takes the repository no time to find.
Seconds least_shipping_time(const LinkSpeed& link, double rows, double bytes);
Seconds fetch_time(const LinkSpeed& link, const FetchWork& work);

/// `link`, corrected by a request that was answered after `waited`. Whatever else delayed it cannot
/// be told from the link, so a quick request counts at once, and a slow one only a little.
LinkSpeed corrected(LinkSpeed link, const FetchWork& work, Seconds waited);

}  // namespace delta::decision
