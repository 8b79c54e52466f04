// Peers wrap a source: a fill asks them first, and the source for the rest. If anything is wrong
// with a loan, the source is asked for everything, as if there were no fleet.

#include <algorithm>

#include "delta/cache/journal/journal.h"
#include "delta/cache/store/hooks.h"
#include "delta/cache/store/patience.h"
#include "delta/cluster/address.h"
#include "delta/cluster/settings.h"
#include "delta/core/wire/damaged.h"
#include "delta/fleet/peer_call.h"
#include "delta/fleet/splice.h"
#include "delta/pg/module.h"
#include "delta/pg/subtransaction.h"

namespace delta::fleet {
namespace {

using Status = wire::TableReply::Status;
using Clock = std::chrono::steady_clock;

/// Beyond delta.peer_timeout, a peer has this long for each byte that it is expected to send.
constexpr double microseconds_per_byte = 0.5;
constexpr double max_loan_bytes = 64 << 20;

pg::Error malformed(const std::string& detail) {
  return {ERRCODE_PROTOCOL_VIOLATION, "malformed reply", {}, detail};
}

struct Lender {
  void avoid(const pg::Error& failure) const { peers::avoid(offer.address, offer.lease, failure); }
  void pass_over() const { std::ranges::for_each(offer.entries, peers::ignore); }
  coverage::Serial oldest() const {
    return std::ranges::min_element(loans, {}, &Loan::valid_from)->valid_from;
  }
  coverage::Serial newest() const {
    return std::ranges::max_element(loans, {}, &Loan::valid_from)->valid_from;
  }

  Offer offer;
  std::vector<Loan> loans;
};

/// One table's part of a fill.
class Borrowing {
 public:
  Borrowing(const store::Heap& heap, const wire::TableRequest& request, Oid user,
            store::PeerTraffic& moved)
      : heap_(heap),
        splice_(heap, request),
        user_(user),
        moved_(moved),
        row_limit_(row_limit(request)) {}

  /// Peers that fail may take delta.peer_timeout between them, before the rest go unasked.
  void ask_peers(Clock::duration& wasted) {
    if (splice_.lack().wanted.empty() || !borrows(heap_)) return;
    std::vector<Offer> offers = look_up(heap_, coverage::keys_of(splice_.lack().wanted));
    const auto timeout = store::Patience::at_most(cluster::settings::peer_timeout());
    for (int asked = 0; asked < max_lenders && wasted < timeout; ++asked) {
      std::optional<Offer> offer = take_best(offers, splice_.lack(), heap_);
      if (!offer) return;
      const Clock::time_point start = Clock::now();
      if (!ask({std::move(*offer)})) wasted += Clock::now() - start;
    }
  }

  bool has_loans() const { return !lenders_.empty(); }
  wire::TableRequest to_repository() const { return splice_.to_repository(); }

  /// Turns the repository's reply, and the original request, into those for the applier. False if
  /// the loans cannot be used.
  bool complete(wire::TableRequest& request, wire::TableReply& reply, coverage::Serial serial) {
    if (!has_loans() || reply.status == Status::too_large) return true;
    // A pull cannot take rows back to the snapshot of a statement that began before them.
    const auto is_ahead = [&](const Lender& lender) { return lender.newest() > serial; };
    if (reply.status != Status::ok || std::ranges::any_of(lenders_, is_ahead)) return false;
    splice_.begin(reply);
    if (!std::ranges::all_of(lenders_, [&](const Lender& lender) { return take_rows(lender); })) {
      return false;
    }
    std::tie(request, reply) = std::move(splice_).finish();
    return true;
  }

  /// The repository has refused one of the loans' versions, and does not say which.
  void blame_oldest() const {
    if (!has_loans()) return;
    const Lender& oldest = *std::ranges::min_element(lenders_, {}, &Lender::oldest);
    // Without a primary key, any change in the lent rows is enough.
    if (!heap_.has_primary_key()) return oldest.pass_over();
    oldest.avoid({ERRCODE_T_R_SERIALIZATION_FAILURE, "the repository cannot vouch for its rows"});
  }

 private:
  /// The repository's limit is one of cost, except that a top-N fill needs only a few of the rows.
  std::uint64_t row_limit(const wire::TableRequest& request) const {
    double bytes = max_loan_bytes;
    if (request.top) {
      bytes = static_cast<double>(request.byte_limit);
    } else if (request.byte_limit > 0 && cluster::settings::peer_byte_cost() > 0) {
      bytes = static_cast<double>(request.byte_limit) * heap_.byte_cost /
              cluster::settings::peer_byte_cost();
    }
    const double width = std::max(heap_.packed_width(coverage::columns_of(request.wanted)), 1.0);
    return static_cast<std::uint64_t>(std::min(bytes, max_loan_bytes) / width);
  }

  bool ask(Lender lender) {
    LoanRequest request{
        cluster::own_address(), heap_.description.identity, {}, splice_.lack(), row_limit_};
    for (const pg::ColumnType& type : heap_.types) request.type_modifiers.push_back(type.modifier);
    const std::chrono::microseconds allowance(static_cast<std::int64_t>(
        microseconds_per_byte * std::min(request.lack.bytes(heap_), max_loan_bytes)));
    pg::Traffic traffic;
    std::optional<pg::Error> failure;
    try {
      lender.loans = decode_loans(call_lend(
          lender.offer, encode(request),
          store::Patience::at_most(cluster::settings::peer_timeout()) + allowance, traffic));
      splice_.accept(lender.loans);
    } catch (const pg::Error& error) {
      failure = error;
    } catch (const wire::Damaged& damage) {
      failure = malformed(damage.what());
    }
    count(lender.offer, traffic);
    if (failure) {
      lender.avoid(*failure);
    } else if (lender.loans.empty()) {
      lender.pass_over();
    } else {
      lenders_.push_back(std::move(lender));
      return true;
    }
    return false;
  }

  void count(const Offer& offer, pg::Traffic traffic) const {
    const std::int64_t bytes = traffic.sent + traffic.received;
    const double cost = static_cast<double>(bytes) * cluster::settings::peer_byte_cost();
    moved_ += {bytes, cost};
    peers::count_borrowed(offer.address, traffic);
    journal::count_peer_traffic(heap_.record.table, user_, bytes, cost);
  }

  bool take_rows(const Lender& lender) {
    // A type's receive function reports a bad value by an ereport.
    const std::optional<pg::Error> failure = pg::try_subtransaction([&] {
      for (const Loan& loan : lender.loans) splice_.add_rows(loan);
    });
    if (failure) {
      lender.avoid(malformed(failure->message));
    } else {
      peers::trust(lender.offer.address);
    }
    return !failure;
  }

  const store::Heap& heap_;
  Splice splice_;
  Oid user_;
  store::PeerTraffic& moved_;
  std::uint64_t row_limit_;
  std::vector<Lender> lenders_;
};

/// Asks for everything after all. If only the loans made the repository refuse, a lender is at
/// fault.
source::SyncResult do_without(source::Source& source, const source::SyncCall& call,
                              const std::vector<Borrowing>& tables,
                              const wire::SyncReply& with_loans) {
  source::SyncResult alone = source.sync(call);
  for (std::size_t i = 0; i < tables.size(); ++i) {
    if (with_loans.tables[i].status == Status::reset &&
        alone.reply.tables[i].status != Status::reset) {
      tables[i].blame_oldest();
    }
  }
  return alone;
}

/// The repository follows only the rows that it sends itself.
bool is_followed(const wire::SyncRequest& request, std::size_t place) {
  return std::ranges::any_of(request.tables, [&](const wire::TableRequest& table) {
    return std::ranges::count(table.follows, static_cast<int>(place),
                              &wire::TableRequest::Follow::table) > 0;
  });
}

source::SyncResult sync_with_peers(source::Source& source, const source::SyncCall& call,
                                   std::span<const store::FetchOrder> orders,
                                   store::PeerTraffic& moved) {
  const auto fills = [](const store::FetchOrder& order) { return !order.wanted.empty(); };
  if (!cluster::settings::has_etcd() || std::ranges::none_of(orders, fills))
    return source.sync(call);

  wire::SyncRequest request = call.request;
  source::SyncCall remainder{{}, call.tables};
  std::vector<Borrowing> tables;
  Clock::duration wasted{};
  for (std::size_t i = 0; i < orders.size(); ++i) {
    Borrowing& table =
        tables.emplace_back(*orders[i].probe->heap, request.tables[i], source.user(), moved);
    if (!is_followed(request, i)) table.ask_peers(wasted);
    remainder.request.tables.push_back(table.to_repository());
  }
  if (std::ranges::none_of(tables, &Borrowing::has_loans)) return source.sync(call);

  source::SyncResult result = source.sync(remainder);
  wire::SyncReply& reply = result.reply;
  for (std::size_t i = 0; i < tables.size(); ++i) {
    if (!tables[i].complete(request.tables[i], reply.tables[i], reply.serial)) {
      return do_without(source, call, tables, reply);
    }
  }
  result.encoded_request = wire::encode(request);
  result.encoded_reply = wire::encode(reply);
  return result;
}

const pg::AtLoad join_fetches([] { store::hooks::sync_with_peers = sync_with_peers; });

}  // namespace

}  // namespace delta::fleet
