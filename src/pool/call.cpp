// Stands between the function manager and a memoized function. Every call passes here, whether the
// executor makes it, or the planner as it folds constants, or PL/pgSQL. The caller has checked
// EXECUTE by then, and PostgreSQL does not inline a function that a hook asks for.

#include <algorithm>
#include <cstdlib>

#include "delta/pg/clock.h"
#include "delta/pg/lifetime.h"
#include "delta/pg/module.h"
#include "delta/pool/client.h"
#include "delta/pool/counters.h"
#include "delta/pool/definition.h"
#include "delta/pool/node.h"
#include "delta/pool/registry.h"
#include "delta/pool/result_codec.h"
#include "delta/pool/worker.h"
#include "delta/source/remote/connection_pool.h"
#include "delta/source/transaction.h"

extern "C" {
#include "access/transam.h"
#include "access/xact.h"
#include "pgstat.h"
#include "utils/builtins.h"
#include "utils/guc.h"
#include "utils/lsyscache.h"
#include "utils/plancache.h"
#include "utils/snapmgr.h"
#include "utils/timestamp.h"
}

namespace delta::pool {
namespace {

constexpr std::int64_t latest = std::numeric_limits<std::int64_t>::max();
/// A message must stay well within PostgreSQL's 1 GB.
constexpr ring::Bytes largest_result = 256 << 20;

needs_fmgr_hook_type previous_needs_hook = nullptr;
fmgr_hook_type previous_hook = nullptr;

/// A time of day in the past, on the monotonic clock.
std::int64_t moment_of(TimestampTz time) {
  const std::int64_t now = pg::monotonic_now();
  return now - std::max<std::int64_t>(0, GetCurrentTimestamp() - time);
}

/// Whether the snapshot may hold writes of this transaction, which others must not see.
bool sees_own_writes() {
  return !ActiveSnapshotSet() || GetActiveSnapshot()->curcid > 0 || source::has_written_anywhere();
}

std::int64_t oldest_stable_result_allowed() {
  const std::int64_t staleness =
      std::atoll(pg::call([] { return GetConfigOption("delta.staleness", false, false); }));
  if (staleness == 0 || remote::transaction_keeps_snapshot() || sees_own_writes()) return latest;
  return std::max(moment_of(GetCurrentStatementStartTimestamp()) - staleness * 1000,
                  source::last_commit_anywhere());
}

/// A result that was computed from stale rows, and then reused, would be stale twice over. Returns
/// the level for AtEOXact_GUC.
int forbid_staleness() {
  return pg::call([] {
    const int level = NewGUCNestLevel();
    set_config_option("delta.staleness", "0", PGC_USERSET, PGC_S_SESSION, GUC_ACTION_SAVE, true, 0,
                      false);
    return level;
  });
}

/// One place from which a memoized function is called.
class CallSite {
 public:
  explicit CallSite(const FmgrInfo& function) : function_(function) {}

  /// False if calls from here must go straight to the function.
  bool is_usable(FunctionCallInfo call) {
    if (checked_at_ == 0) prepare(call);
    // Once the function has changed, it may be the old code or the new that runs here.
    if (definition_ && std::exchange(checked_at_, catalog_epoch()) != catalog_epoch()) {
      const auto current = definition_of(function_.fn_oid);
      if (!current || current->digest != definition_->digest) definition_ = nullptr;
    }
    return definition_ != nullptr;
  }

  Datum answer(FunctionCallInfo call) {
    const ring::Label label = label_of(call);
    const std::int64_t not_before = definition_->is_stable ? oldest_stable_result_allowed() : 0;
    std::optional<ring::Entry> found;
    if (not_before != latest) found = client::find(label, not_before);
    if (!found) return compute(label, call);

    counters::add(function_.fn_oid, {.hits = 1, .time_saved = found->label.cost});
    return result_codec_->replay(found->value, call);
  }

  Datum pass_on(FunctionCallInfo call) {
    FmgrInfo* own = std::exchange(call->flinfo, &function_);
    const Datum value = FunctionCallInvoke(call);
    call->flinfo = own;
    return value;
  }

 private:
  void prepare(FunctionCallInfo call) {
    join_pool();
    const std::uint64_t epoch = catalog_epoch();
    auto definition = definition_of(function_.fn_oid);
    // Without an expression, as from an index's support routine, the types are not known.
    if (definition && function_.fn_expr != nullptr) {
      DigestBuilder facts;
      facts.add(definition->digest);
      portability_ = describe_arguments(call, facts);
      {
        const pg::InContext lasting(function_.fn_mcxt);
        result_codec_.emplace(call);
      }
      portability_ = std::max(portability_, result_codec_->describe(facts));
      signature_ = facts.digest();
      if (portability_ != Portability::nowhere) definition_ = std::move(definition);
    }
    checked_at_ = epoch;
  }

  Portability describe_arguments(FunctionCallInfo call, DigestBuilder& facts) {
    facts.add(call->fncollation).add(call->nargs).add(get_fn_expr_variadic(&function_));
    Portability portability = call->fncollation < FirstGenbkiObjectId ? Portability::everywhere
                                                                      : Portability::this_database;
    arguments_.clear();
    for (int i = 0; i < call->nargs; ++i) {
      const Oid type = pg::call([&] { return get_fn_expr_argtype(&function_, i); });
      if (!OidIsValid(type)) return Portability::nowhere;
      // A polymorphic function can tell a domain from its base type.
      facts.add_text(pg::call([&] { return format_type_be_qualified(type); }));
      portability = std::max(portability, describe_type(type, facts));
      arguments_.emplace_back(type);
    }
    return portability;
  }

  ring::Label label_of(FunctionCallInfo call) const {
    DigestBuilder caller;
    describe_caller(*definition_, portability_, caller.add(signature_));
    const Digest audience = caller.digest();

    const std::span arguments(call->args, arguments_.size());
    std::string image;
    for (std::size_t i = 0; i < arguments.size(); ++i) arguments_[i].write(arguments[i], image);
    const Digest digest = DigestBuilder().add(audience).add_bytes(image).digest();
    const ring::Key key = definition_->placement.key(arguments, digest.front(), definition_->tag);
    return {{key, digest}, definition_->tag, audience.front()};
  }

  Datum compute(ring::Label label, FunctionCallInfo call) {
    const bool is_stable = definition_->is_stable;
    // Nothing stops a function that is called immutable from reading a foreign table.
    const bool is_private = is_stable ? sees_own_writes() : source::has_written_anywhere();
    const Rules rules = node::rules();
    const ring::Bytes limit = is_private ? 0 : std::min(rules.capacity, largest_result);

    // Plans hold constants that were worked out under the settings of their time. Those of the
    // session are made anew before a result goes to other roles; this site's own cannot be.
    if (definition_->fixes_search_path && !is_stable) pg::call([] { ResetPlanCache(); });
    if (!planned_for_) planned_for_ = label.audience;

    const std::int64_t start = pg::monotonic_now();
    const int settings_level = is_stable ? forbid_staleness() : 0;
    ResultCodec::Computed computed = result_codec_->compute(&function_, call, limit);
    label.cost = pg::monotonic_now() - start;
    if (is_stable) {
      pg::call([&] { AtEOXact_GUC(true, settings_level); });
      label.as_of = moment_of(GetCurrentTransactionStartTimestamp());  // No snapshot is older.
    }

    counters::add(function_.fn_oid, {.misses = 1, .time_computing = label.cost});
    if (computed.image && !is_private && planned_for_ == label.audience && is_usable(call)) {
      label.uses.add(rules.window);
      client::keep({label, std::move(*computed.image)});
    }
    return computed.value;
  }

  FmgrInfo function_;
  std::uint64_t checked_at_ = 0;
  std::shared_ptr<const Definition> definition_;
  /// Of the definition and of the actual types.
  Digest signature_{};
  Portability portability_ = Portability::nowhere;
  std::vector<ImageCodec> arguments_;
  std::optional<ResultCodec> result_codec_;
  /// The audience of the first miss.
  std::optional<std::uint64_t> planned_for_;
};

Datum call_through_pool(FunctionCallInfo call) {
  auto* site = static_cast<CallSite*>(call->flinfo->fn_extra);
  if (!pg::entry([&] { return site->is_usable(call); })) return site->pass_on(call);
  return pg::entry([&] { return site->answer(call); });
}

bool needs_hook(Oid function) {
  return (previous_needs_hook != nullptr && previous_needs_hook(function)) ||
         pg::entry([&] { return is_memoized(function); });
}

/// The function manager is about to call `function->fn_addr`, which is ours to change. The private
/// word is left to other plugins.
void on_call(FmgrHookEventType event, FmgrInfo* function, Datum* private_word) {
  if (previous_hook != nullptr) previous_hook(event, function, private_word);
  // One that has run without us may be in the middle of a set.
  if (event != FHET_START || function->fn_extra != nullptr) return;
  pg::entry([&] {
    if (!is_memoized(function->fn_oid)) return;
    function->fn_extra = pg::make_in<CallSite>(function->fn_mcxt, *function);
    function->fn_addr = call_through_pool;
    function->fn_stats = TRACK_FUNC_ALL;  // A hit is no call, for pg_stat_user_functions.
  });
}

const pg::AtLoad install([] {
  if (!pg::preloaded()) return;
  previous_needs_hook = std::exchange(needs_fmgr_hook, needs_hook);
  previous_hook = std::exchange(fmgr_hook, on_call);
});

}  // namespace
}  // namespace delta::pool
