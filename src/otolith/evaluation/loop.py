"""The closed loop: fish the TAC, see what can be seen, set the next TAC."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from otolith.evaluation.operating_models.base import OperatingModel
from otolith.evaluation.procedures import Decision, LoopYear, Procedure
from otolith.evaluation.random_streams import RandomStreams
from otolith.evaluation.rival_truths import Truths
from otolith.evaluation.settings import EvaluationSettings
from otolith.numerics.arrays import Array
from otolith.numerics.threads import one_blas_thread
from otolith.projection.harvest_rule import HarvestRule
from otolith.projection.population import fished_until
from otolith.projection.targets import f_taking

PATHS = ("size", "catch", "fbar", "recruitment", "failed", "seen")
"""What is kept of each year. `failed` is 1 if its TAC is the fallback, and `seen` is as in the decision behind it."""


@dataclass(frozen=True)
class Loop:
    """An operating model and a procedure, ready to be run under any rule.

    If there are rival `truths`, the replicates come from those, and `model` is the base case among them.
    """

    model: OperatingModel
    procedure: Procedure
    settings: EvaluationSettings
    seed: int
    truths: Truths | None = None

    def run(self, rule: HarvestRule, replicates: range) -> tuple[Array, dict[str, int]]:
        """`PATHS` by replicate and year, from the intermediate year on; and how often each cause of failure arose."""
        with one_blas_thread(), np.errstate(all="ignore"):
            if self.truths is None:
                return self._run(self.model, rule, RandomStreams(self.seed, replicates))
            return self._run_rivals(self.truths, rule, replicates)

    def _run_rivals(self, truths: Truths, rule: HarvestRule, replicates: range) -> tuple[Array, dict[str, int]]:
        paths = np.zeros((len(PATHS), len(replicates), self.settings.years + 1))
        causes = Counter[str]()
        owners = truths.of(replicates)
        for position in np.unique(owners):
            model = truths.models[position]
            is_its_own = owners == position
            streams = RandomStreams(self.seed, np.compress(is_its_own, replicates).tolist())
            own_paths, own_causes = self._run(model, rule, streams)
            own_paths[PATHS.index("size")] /= model.scale
            paths[:, is_its_own] = own_paths
            causes.update(own_causes)
        return paths, dict(causes)

    def _run(self, model: OperatingModel, rule: HarvestRule, streams: RandomStreams) -> tuple[Array, dict[str, int]]:
        settings = self.settings
        stocks = model.replicates(streams)
        share_taken = self._share_of_quota_taken(streams)
        decide = self.procedure.manager(model, stocks, rule, streams)
        removed_per_catch = model.removed_per_catch

        paths = {name: np.zeros((streams.count, settings.years + 1)) for name in PATHS}
        paths["seen"][:, 0] = np.nan
        causes = Counter[str]()
        state = fished_until(stocks.truth, model.first_year)
        tac = np.full(streams.count, model.first_catch)
        quota = tac
        banked = np.zeros(streams.count)
        # Limits on the first change count from the TAC that was really set, which the catch may have missed.
        last_tac = np.full(streams.count, model.advice_settings.previous_tac or model.first_catch)
        for number in range(settings.years + 1):
            f = f_taking(state, quota * share_taken[number] * removed_per_catch, highest=settings.highest_f)
            quantities = state.observe(f)
            paths["size"][:, number] = state.size(f)
            paths["catch"][:, number] = quantities["catch"] / removed_per_catch
            paths["fbar"][:, number] = f
            paths["recruitment"][:, number] = quantities.get("recruitment", np.nan)
            if number == settings.years:
                break

            following = stocks.truth.advance(state, f)
            decision = decide(LoopYear(number, state, f, tac, following))
            paths["failed"][:, number + 1] = np.isnan(decision.catch)
            paths["seen"][:, number + 1] = decision.seen
            if decision.why:
                causes[decision.why] += 1
            tac = last_tac = self._tac(decision, last_tac)
            quota, banked = self._quota(tac, banked, number, decision.is_low)
            state = following
        return np.array(list(paths.values())), dict(causes)

    def _share_of_quota_taken(self, streams: RandomStreams) -> Array:
        """By year and replicate. The intermediate year's catch is given, and so is taken exactly."""
        settings = self.settings
        noise = np.exp(settings.implementation_sd * streams.normal(settings.years + 1))
        shares = (1 + settings.implementation_bias / 100) * noise
        shares[0] = 1.0
        return shares

    def _tac(self, decision: Decision, last_tac: Array) -> Array:
        """The advised catch within any limits on its change, or the fallback if there is no advice."""
        tac = decision.catch
        if self.settings.tac_limits is not None:
            most_fall, most_rise = self.settings.tac_limits
            limited = np.clip(tac, last_tac * (1 + most_fall / 100), last_tac * (1 + most_rise / 100))
            is_lifted = np.asarray(decision.is_low) & self.settings.lift_limits
            was_closed = last_tac == 0  # no percentage of zero would ever reopen it
            tac = np.where(is_lifted | was_closed, tac, limited)
        return np.where(np.isnan(decision.catch), self.settings.fallback * last_tac, tac)

    def _quota(self, tac: Array, banked: Array, number: int, is_low: np.ndarray | bool) -> tuple[Array, Array]:
        """What may be caught, and what is left in the bank. A debt that the TAC cannot repay stays there."""
        percentages = self.settings.banking or (0.0,)
        share_to_bank = percentages[number % len(percentages)] / 100
        newly_banked = np.where(is_low, 0.0, share_to_bank * tac)
        quota = np.maximum(tac + banked - newly_banked, 0.0)
        return quota, tac + banked - quota
