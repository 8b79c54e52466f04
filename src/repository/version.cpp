#include "delta/repository/version.h"

#include <algorithm>
#include <array>
#include <cstring>
#include <span>

#include "delta/core/wire/damaged.h"
#include "delta/repository/partition_groups.h"

extern "C" {
#include "common/cryptohash.h"
#include "common/sha2.h"
}

namespace delta::repository {
namespace {

constexpr std::size_t seal_bytes = 8;
constexpr std::size_t partitions_bytes = 4;
/// Of columns, and of labels, between two ticks.
constexpr std::size_t most_additions = 64;

/// xmax, then the steps down to each running transaction.
std::string encode(const Instant& instant) {
  Record out;
  out.varint(instant.xmax);
  Xid previous = instant.xmax;
  for (auto xid = instant.running.rbegin(); xid != instant.running.rend(); ++xid) {
    out.varint(previous - *xid);
    previous = *xid;
  }
  return out.take();
}

/// A version, taken apart. A lenient one has a zero after its instant. If its table is partitioned,
/// a digest of all the partitions follows, and then their groups.
struct VersionParts {
  std::string_view seal;
  /// All that follows the seal.
  std::string_view body;
  Instant instant;
  Leniency leniency = Leniency::strict;
  std::string_view partitions;
  std::string_view groups;
};

std::optional<VersionParts> decode(std::string_view version) try {
  RecordReader in(version);
  VersionParts parts{in.take(seal_bytes), in.rest(), {static_cast<Xid>(in.varint()), {}}};
  if (parts.instant.xmax < 0) return std::nullopt;
  for (Xid xid = parts.instant.xmax; !in.at_end();) {
    const auto step = static_cast<Xid>(in.varint());
    if (step < 0 || step > xid) return std::nullopt;
    if (step == 0) {
      parts.leniency = Leniency::lenient;
      break;
    }
    xid -= step;
    parts.instant.running.push_back(xid);
  }
  std::ranges::reverse(parts.instant.running);
  if (!in.at_end()) parts.partitions = in.take(partitions_bytes);
  parts.groups = in.rest();
  return parts;
} catch (const wire::Damaged&) {
  return std::nullopt;
}

/// The key index is left out, since REINDEX CONCURRENTLY replaces it. While a table has none, its
/// trigger logs batches that cannot be read.
std::string leaf_facts(const Leaf& leaf) {
  Record facts;
  for (const Oid fact : {leaf.oid(), leaf.relation->rd_rel->relfilenode, leaf.trigger,
                         leaf.trigger_xmin, static_cast<Oid>(leaf.layout.tag)}) {
    facts.varint(fact);
  }
  return facts.take();
}

std::string primary_key_facts(const PublishedTable& table) {
  Record facts;
  for (const int column : table.primary_key) facts.varint(column);
  return facts.take();
}

/// Of the first `columns`.
Labels labels_of(const PublishedTable& table, std::size_t columns) {
  Labels labels;
  for (const PublishedTable::Column& column : std::span(table.columns).first(columns)) {
    labels.insert(column.labels.begin(), column.labels.end());
  }
  return labels;
}

/// Makes and checks the seals of one table at one instant.
class Sealer {
 public:
  Sealer(const PublishedTable& table, LogReader& log, const Instant& instant)
      : table_(table), custody_(log.custody().evidence) {
    for (const Leaf& leaf : table.leaves) {
      LogReader::Witness witness = log.witness(leaf.oid(), instant);
      tokens_.push_back(std::move(witness.tokens));
      newest_change_ = std::max(newest_change_, witness.newest);
    }
  }

  Xid newest_change() const { return newest_change_; }

  std::string strict_seal(std::string_view body) const {
    Record facts;
    facts.string(custody_);
    facts.string(body);
    facts.string(table_.fingerprint);
    for (const std::string& tokens : tokens_) facts.string(tokens);
    return short_digest(facts.view());
  }

  std::string lenient_seal(std::string_view body) const {
    const std::size_t columns = table_.columns.size();
    return lenient_seal(facts_without_labels(body, columns), labels_of(table_, columns));
  }

  /// Columns and labels are added at the end of their orders. So if nothing else has changed, the
  /// seal is that of the table without the last few of each.
  bool check_lenient_seal(const VersionParts& parts, VerifiedVersion& verified) const {
    // A policy may read the whole row, or list an enum's labels.
    const std::size_t most = table_.row_security ? 0 : most_additions;
    for (std::size_t added = 0; added <= most && added <= table_.columns.size(); ++added) {
      const std::size_t columns = table_.columns.size() - added;
      // Ticks would miss the changes of such a column.
      if (added > 0 && table_.columns[columns].is_virtual) return false;
      const Record facts = facts_without_labels(parts.body, columns);
      Labels labels = labels_of(table_, columns);
      for (std::size_t new_labels = 0; new_labels <= most; ++new_labels) {
        if (lenient_seal(facts, labels) == parts.seal) {
          verified.has_new_columns = added > 0;
          verified.has_new_labels = new_labels > 0;
          return true;
        }
        if (labels.empty()) break;
        labels.erase(std::prev(labels.end()));
      }
    }
    return false;
  }

  std::vector<std::string> evidence_of_leaves() const {
    std::vector<std::string> evidence;
    evidence.reserve(tokens_.size());
    for (std::size_t i = 0; i < tokens_.size(); ++i) {
      evidence.push_back(custody_ + leaf_facts(table_.leaves[i]) + tokens_[i]);
    }
    return evidence;
  }

 private:
  Record facts_without_labels(std::string_view body, std::size_t columns) const {
    Record facts;
    facts.string(custody_);
    facts.string(body);
    facts.string(table_.identity);
    facts.varint(table_.depth);
    facts.string(table_.name);
    facts.string(table_.policies);
    facts.string(primary_key_facts(table_));
    facts.string(table_.is_partitioned ? "" : evidence_of_leaves().at(0));
    facts.varint(columns);
    for (const PublishedTable::Column& column : std::span(table_.columns).first(columns)) {
      facts.string(column.facts);
      facts.varint(column.readable ? 1 : 0);
    }
    return facts;
  }

  static std::string lenient_seal(Record facts, const Labels& labels) {
    for (const auto& [oid, label] : labels) {
      facts.varint(oid);
      facts.string(label);
    }
    return short_digest(facts.view());
  }

  const PublishedTable& table_;
  const std::string& custody_;
  std::vector<std::string> tokens_;
  Xid newest_change_ = 0;
};

template <typename Number>
Number digest_as(std::string_view bytes) {
  Number number = 0;
  std::memcpy(&number, short_digest(bytes).data(), sizeof number);
  return number;
}

bool was_pruned(const PublishedTable& table, const VerifiedVersion& version, LogReader& log) {
  for (std::size_t i = 0; i < table.leaves.size(); ++i) {
    if (version.logged[i] && !log.reaches_back_to(table.leaves[i].oid(), version.instant)) {
      return true;
    }
  }
  return false;
}

}  // namespace

Leniency leniency_of(const wire::Version& version) {
  const std::optional<VersionParts> parts = decode(version);
  return parts ? parts->leniency : Leniency::strict;
}

wire::Version current_version(const PublishedTable& table, LogReader& log, Leniency leniency) {
  const Sealer sealer(table, log, log.now());
  std::string body = encode(log.now());
  if (leniency == Leniency::strict) return sealer.strict_seal(body) + body;
  body += '\0';
  if (table.is_partitioned) {
    Record partitions;
    for (const Leaf& leaf : table.leaves) partitions.string(leaf_facts(leaf));
    body += short_digest(partitions.view()).substr(0, partitions_bytes);
    body += encode_groups(table, sealer.evidence_of_leaves());
  }
  return sealer.lenient_seal(body) + body;
}

bool VerifiedVersion::is_redefined() const {
  return has_new_columns || has_new_labels || has_lost_rows ||
         std::ranges::count(logged, false) > 0;
}

std::variant<VerifiedVersion, Reset> verify_version(const wire::Version& version,
                                                    const PublishedTable& table, LogReader& log) {
  if (!log.custody().doubt.empty()) return Reset{log.custody().doubt};
  const Reset lost_history{"the repository was restored, or changed in a way that it cannot tell",
                           false};
  const std::optional<VersionParts> parts = decode(version);
  if (!parts) return lost_history;
  const Instant& instant = parts->instant;
  const Sealer sealer(table, log, instant);
  VerifiedVersion verified{.instant = instant, .logged = std::vector(table.leaves.size(), true)};
  const bool is_sealed = parts->leniency == Leniency::strict
                             ? sealer.strict_seal(parts->body) == parts->seal
                             : sealer.check_lenient_seal(*parts, verified);
  if (is_sealed && !parts->partitions.empty()) {
    GroupVerdict verdict = check_groups(parts->groups, table, sealer.evidence_of_leaves());
    verified.logged = std::move(verdict.vouched_for);
    verified.has_lost_rows = !verdict.are_all_intact;
  }
  if (was_pruned(table, verified, log)) {
    return Reset{"the repository's log was pruned of changes that the cache had not read"};
  }
  // After a restore, the cache must also forget how far the repository had come.
  if (!is_sealed || (verified.is_redefined() && log.now().serial() < instant.serial())) {
    return lost_history;
  }
  verified.aging = std::ranges::any_of(instant.running, [&](Xid xid) {
    return xid < sealer.newest_change() && log.now().sees(xid);
  });
  return verified;
}

std::string_view partitions_in(const wire::Version& version) {
  const std::optional<VersionParts> parts = decode(version);
  return parts ? parts->partitions : std::string_view();
}

wire::Outline outline_of(const PublishedTable& table, const LogReader& log) {
  using wire::Outline;
  Outline outline;
  const auto note = [&](Outline::Aspect aspect, std::string_view facts) {
    outline.aspects.at(aspect) = digest_as<std::uint16_t>(facts);
  };
  note(Outline::publication, table.identity);
  note(Outline::name, table.name);
  note(Outline::policies, table.policies);
  note(Outline::keys, primary_key_facts(table));
  note(Outline::log, log.custody().evidence);
  if (!table.is_partitioned) {
    const Leaf& leaf = table.leaves.at(0);
    note(Outline::files, std::to_string(leaf.relation->rd_rel->relfilenode));
    note(Outline::trigger, std::to_string(leaf.trigger_xmin));
  }
  for (const PublishedTable::Column& column : table.columns) {
    const std::uint32_t digest = digest_as<std::uint32_t>(column.facts) & ~Outline::readable;
    outline.columns.push_back(column.readable ? digest | Outline::readable : digest);
  }
  for (const auto& [oid, label] : labels_of(table, table.columns.size())) {
    outline.labels.push_back(digest_as<std::uint16_t>(std::to_string(oid) + ' ' + label));
  }
  return outline;
}

std::string short_digest(std::string_view bytes) {
  std::array<uint8, PG_SHA256_DIGEST_LENGTH> digest{};
  pg::call([&] {
    pg_cryptohash_ctx* hash = pg_cryptohash_create(PG_SHA256);
    if (pg_cryptohash_init(hash) < 0 ||
        pg_cryptohash_update(hash, reinterpret_cast<const uint8*>(bytes.data()), bytes.size()) <
            0 ||
        pg_cryptohash_final(hash, digest.data(), digest.size()) < 0) {
      elog(ERROR, "could not compute SHA-256: %s", pg_cryptohash_error(hash));
    }
    pg_cryptohash_free(hash);
  });
  return {digest.begin(), digest.begin() + seal_bytes};
}

}  // namespace delta::repository
