"""The closed loop: fish the TAC, see what can be seen, set the next TAC."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from otolith.advice.fishing import f_taking
from otolith.evaluation.operating_model import Chance, Truth
from otolith.evaluation.procedures import Decision, Procedure, Rule, Step
from otolith.evaluation.settings import EvaluationSettings
from otolith.numerics.arrays import Array
from otolith.numerics.threads import one_blas_thread

PATHS = ("size", "catch", "fbar", "recruitment", "failed", "seen")
"""`failed` is 1 if the year's TAC is the fallback, and `seen` is that of the assessment behind it."""


@dataclass(frozen=True)
class Loop:
    """The intermediate year's catch is `first_catch`, and the first limits on the TAC count from `first_tac`."""

    replicates: Callable[[Chance], Truth]
    procedure: Procedure
    settings: EvaluationSettings
    first_catch: float
    first_tac: float
    seed: int

    def run(self, rule: Rule, replicates: range) -> tuple[Array, dict[str, int]]:
        """`PATHS` by replicate and year, from the intermediate year on; and how often each cause of failure arose."""
        with one_blas_thread(), np.errstate(all="ignore"):
            return self._run(rule, Chance(self.seed, replicates))

    def _run(self, rule: Rule, chance: Chance) -> tuple[Array, dict[str, int]]:
        settings, truth, causes = self.settings, self.replicates(chance), Counter[str]()
        noise = np.exp(settings.implementation_sd * chance.normal(settings.years + 1))
        taken = (1 + settings.implementation_bias / 100) * noise
        taken[0] = 1.0
        removed = 1 + settings.unreported / 100
        decide = self.procedure.begin(truth, rule, chance)

        paths = {name: np.zeros((chance.count, settings.years + 1)) for name in PATHS}
        state, tac = truth.start(), np.full(chance.count, self.first_catch)
        paths["seen"][:, 0] = np.nan
        quota, banked = tac, np.zeros(chance.count)
        for year in range(settings.years + 1):
            f = f_taking(state, quota * taken[year] * removed, highest=settings.highest_f)
            paths["size"][:, year], paths["fbar"][:, year] = state.size(f), f
            paths["catch"][:, year] = state.catch(f) / removed
            paths["recruitment"][:, year] = state.observe(f).get("recruitment", np.nan)
            if year == settings.years:
                break
            following = truth.advance(state, f)
            decision = decide(Step(year, state, f, tac, following))
            paths["failed"][:, year + 1], paths["seen"][:, year + 1] = np.isnan(decision.catch), decision.seen
            if decision.why:
                causes[decision.why] += 1
            last_tac = tac if year else np.full(chance.count, self.first_tac)
            state, tac = following, self._tac(decision, last_tac)
            quota, banked = self._quota(tac, banked, year, decision.is_low)
        return np.array(list(paths.values())), dict(causes)

    def _quota(self, tac: Array, banked: Array, turn: int, is_low: np.ndarray | bool) -> tuple[Array, Array]:
        """What may be caught, and what is left in the bank. A debt that the TAC cannot repay stays there."""
        shares = self.settings.banking or (0.0,)
        kept = np.where(is_low, 0.0, shares[turn % len(shares)] / 100 * tac)
        quota = np.maximum(tac + banked - kept, 0.0)
        return quota, tac + banked - quota

    def _tac(self, decision: Decision, last: Array) -> Array:
        """A TAC of zero is no base for limits."""
        tac, limits = decision.catch, self.settings.tac_limits
        if limits is not None:
            limited = np.clip(tac, last * (1 + limits[0] / 100), last * (1 + limits[1] / 100))
            is_free = (last == 0) | (np.asarray(decision.is_low) & self.settings.lift_limits)
            tac = np.where(is_free, tac, limited)
        return np.where(np.isnan(decision.catch), self.settings.fallback * last, tac)


@dataclass(frozen=True)
class NoFishing:
    """The yardstick for any rule: the same futures with no catch after the intermediate year."""

    batch: int = 100

    def begin(self, truth: Truth, rule: Rule, chance: Chance) -> Callable[[Step], Decision]:
        return lambda step: Decision(np.zeros(chance.count), is_low=True)
