#include "delta/cache/footprint/form.h"

#include <algorithm>
#include <array>

#include "delta/cache/footprint/inputs.h"
#include "delta/cache/planner/tree.h"
#include "delta/pg/syscache_watch.h"

extern "C" {
#include "access/xact.h"
#include "miscadmin.h"
#include "utils/inval.h"
#include "utils/syscache.h"
}

namespace delta::footprint {
namespace {

constexpr std::size_t most_forms = 64;
constexpr std::size_t most_bytes_in_a_form = std::size_t{64} * 1024;

struct KnownForm {
  std::shared_ptr<Form> form;
  /// What is kept may rest on the right to call a function.
  Oid user = InvalidOid;
  std::uint64_t last_use = 0;
};

/// A part that runs again and again, as that of a prepared statement does. It need not be taken
/// apart each time.
struct KnownPart {
  std::uint64_t stamp = 0;
  /// Its form's place, if that still has the form. Null if the part has no form.
  KnownForm* known = nullptr;
  std::weak_ptr<Form> form;
  std::optional<pg::LastingContext> memory;
  const List* inputs = NIL;
};

class Forms {
 public:
  static Forms& all() {
    static Forms forms;
    return forms;
  }

  std::optional<Instance> instance_of(const planner::Part& part, ParamListInfo parameters) {
    const std::size_t place = part.stamp % parts_.size();
    if (const KnownPart& repeated = parts_[place];
        part.stamp != 0 && repeated.stamp == part.stamp) {
      if (repeated.known == nullptr) return std::nullopt;
      if (repeated.form.lock() == repeated.known->form && is_usable(*repeated.known)) {
        return use(*repeated.known, repeated.inputs, parameters);
      }
    }
    const Outline outline = pg::call([&] { return outline_of(part.query); });
    KnownForm* known = outline.query != nullptr ? find_or_add(outline) : nullptr;
    // Most parts run once, and must not displace those that do not.
    if (part.stamp != 0 && std::exchange(seen_stamps_[place], part.stamp) == part.stamp &&
        (known != nullptr || outline.query == nullptr)) {
      remember(parts_[place], part.stamp, known, outline.inputs);
    }
    return known != nullptr ? use(*known, outline.inputs, parameters) : std::nullopt;
  }

 private:
  Forms() {
    pg::call([] {
      CacheRegisterRelcacheCallback([](Datum, Oid relation) { all().note_change(relation); }, 0);
      for (const int cache : {PROCOID, OPEROID, AMOPOPID, TYPEOID, COLLOID, AGGFNOID, AUTHOID,
                              AUTHMEMROLEMEM, FOREIGNSERVEROID, FOREIGNTABLEREL, USERMAPPINGOID}) {
        pg::watch_syscache(cache, [](Datum, int, uint32) { all().note_change(InvalidOid); });
      }
    });
  }

  /// It frees nothing, since a form may be in use.
  void note_change(Oid relation) {
    for (const KnownForm& known : forms_) {
      if (known.form) known.form->note_change(relation);
    }
  }

  static bool is_usable(const KnownForm& known) {
    return known.form && !known.form->is_outdated() && known.user == GetUserId();
  }

  /// A form is kept once it has been seen twice.
  KnownForm* find_or_add(const Outline& outline) {
    for (KnownForm& known : forms_) {
      if (known.form && known.form->is_outdated()) known = {};
      if (is_usable(known) && known.form->hash() == outline.hash &&
          pg::call([&] { return equal(known.form->query(), outline.query); })) {
        return &known;
      }
    }
    std::uint64_t& seen = seen_hashes_[outline.hash % seen_hashes_.size()];
    if (std::exchange(seen, outline.hash) != outline.hash) return nullptr;
    auto form =
        std::make_shared<Form>(outline.query, outline.hash, outline.nodes, outline.is_built_in);
    if (form->bytes() > most_bytes_in_a_form) return nullptr;
    KnownForm& oldest = *std::ranges::min_element(forms_, {}, &KnownForm::last_use);
    // A run may still have that one, and would not hear of changes any more.
    if (oldest.form) oldest.form->note_change(InvalidOid);
    return &(oldest = {std::move(form), GetUserId()});
  }

  static void remember(KnownPart& part, std::uint64_t stamp, KnownForm* known, const List* inputs) {
    part.stamp = 0;
    part.memory.reset();
    part.known = known;
    if (known != nullptr) {
      part.form = known->form;
      part.inputs = part.memory.emplace("delta inputs").copy_of(inputs);
      if (part.memory->bytes() > most_bytes_in_a_form) return part.memory.reset();
    }
    part.stamp = stamp;
  }

  std::optional<Instance> use(KnownForm& known, const List* inputs, ParamListInfo parameters) {
    known.last_use = ++uses_;
    Instance instance{known.form, values_of_inputs(inputs, parameters)};
    return instance.inputs != nullptr ? std::optional(std::move(instance)) : std::nullopt;
  }

  std::array<KnownForm, most_forms> forms_;
  std::array<KnownPart, 127> parts_;
  std::array<std::uint64_t, 127> seen_stamps_{};
  std::array<std::uint64_t, 251> seen_hashes_{};
  std::uint64_t uses_ = 0;
};

}  // namespace

Form::Form(const Query* query, std::uint64_t hash, int nodes, bool is_built_in)
    : query_(memory_.copy_of(query)), hash_(hash), nodes_(nodes), is_built_in_(is_built_in) {
  for (const RangeTblEntry* entry : planner::each<RangeTblEntry>(query->rtable)) {
    depend_on(entry->relid);
  }
}

void Form::depend_on(Oid relation) {
  if (std::ranges::count(relations_, relation) == 0) relations_.push_back(relation);
}

void Form::note_change(Oid relation) {
  is_outdated_ |= !OidIsValid(relation) || std::ranges::count(relations_, relation) > 0;
}

std::optional<Instance> instance_of(const planner::Part& part, ParamListInfo parameters) {
  // A worker's plan has the stamps of another process.
  if (IsInParallelMode()) return std::nullopt;
  return Forms::all().instance_of(part, parameters);
}

}  // namespace delta::footprint
