#include "delta/core/decision/answer_step.h"

namespace delta::decision {

AnswerStep answer_step(const AnswerFacts& facts, std::optional<Cause> shipping) {
  if (shipping && !allows_answers(*shipping)) return AnswerStep::pass;
  switch (facts.answer) {
    case Remembered::unsought:
      return shipping || facts.is_expected ? AnswerStep::seek : AnswerStep::pass;
    case Remembered::checkable: {
      const bool is_wanted = shipping ? allows_ticks(*shipping) : facts.is_preferred;
      return is_wanted ? AnswerStep::check : AnswerStep::pass;
    }
    case Remembered::current:
      return AnswerStep::recall;
    case Remembered::none:
      break;
  }
  return AnswerStep::pass;
}

bool allows_answers(Cause cause) {
  return cause != Cause::disabled && cause != Cause::hot_standby && cause != Cause::parallel_mode &&
         cause != Cause::transaction_snapshot && cause != Cause::own_writes;
}

bool allows_ticks(Cause cause) { return cause != Cause::failed && cause != Cause::tick_setback; }

bool trusts_footprint(Cause cause) {
  // The last three are found before the two ends' meanings have been compared.
  return cause != Cause::means_otherwise && cause != Cause::beyond_extension_limits &&
         cause != Cause::over_budget && cause != Cause::unreadable_column &&
         cause != Cause::too_many_objects;
}

}  // namespace delta::decision
