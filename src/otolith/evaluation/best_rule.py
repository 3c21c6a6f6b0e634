"""The best precautionary rule, and how far to trust the choice."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from otolith.advice.headline import risk_text
from otolith.errors import spans
from otolith.evaluation.operating_models.base import size_of
from otolith.evaluation.performance import RISK_LIMIT, RuleResult, monte_carlo_error
from otolith.results import Fit
from otolith.results.formatting import amount, figure

MOST_FAILED = 0.5
"""If a greater share of the long term's TACs are the fallback, it is the fallback that was tested and not the rule."""
FEWEST_REPLICATES = 60
"""With fewer, a risk of 5% could well show in none of them."""
ENOUGH_REPLICATES = 1000
RECENT_YEARS = 10
FAR_ABOVE = 1.5
"""A future that is this many times anything in the past rests on the assumptions, and not on the data."""


def rule_text(result: RuleResult) -> str:
    rule = result.rule
    if np.isnan(rule.f):
        return "your function"
    if not rule.btrigger:
        return f"F = {figure(rule.f)} with no trigger"
    return f"F = {figure(rule.f)} with Btrigger {amount(rule.btrigger, result.unit)}"


def _is_untested(result: RuleResult) -> bool:
    return bool(result.long.failed > MOST_FAILED)


def _years_of(result: RuleResult, term: str) -> str:
    row = result.terms[result.terms.term == term].iloc[0]
    return spans(range(row.first_year, row.last_year + 1))


@dataclass(frozen=True)
class Ranking:
    """The results of every rule, and as their yardstick that of no fishing, from this many replicates."""

    results: list[RuleResult]
    unfished: RuleResult
    replicates: int

    def is_precautionary(self, result: RuleResult) -> bool:
        """Risk 3 is at most 5% in the long term, and in each earlier term in which no fishing would achieve that."""
        counts = (self.unfished.terms.risk3 <= RISK_LIMIT) | (result.terms.term == "long")
        return bool((result.terms.risk3[counts] <= RISK_LIMIT).all()) and not _is_untested(result)

    @cached_property
    def best(self) -> RuleResult | None:
        """The precautionary rule with the highest long-term catch. A tie goes to the lower risk."""
        precautionary = [result for result in self.results if self.is_precautionary(result)]
        return max(precautionary, key=lambda result: (result.long.catch, -result.long.risk3), default=None)

    @cached_property
    def shown(self) -> RuleResult:
        """The rule that the report shows: the best, or else the safest."""
        if self.best is not None:
            return self.best
        return min(self.results, key=lambda each: (_is_untested(each), each.long.risk3, each.terms.risk3.max()))

    def headline(self, *, has_provisional_blim: bool) -> str:
        if all(_is_untested(result) for result in self.results):
            failed = f"{min(result.long.failed for result in self.results):.0%}"
            return f"There is no verdict: {failed} of the long term's assessments failed, and the fallback set the TAC."
        text = f"{self._choice()} {self._figures(self.shown)}"
        worst = self.shown.terms.loc[self.shown.terms.risk3.idxmax()]
        if self.best is None and worst.risk3 > self.shown.long.risk3:
            text += f" In the {worst.term} term it is {risk_text(100 * worst.risk3, self.replicates)}."
        if has_provisional_blim:
            text = f"against the provisional Blim, {text}"
        if self.replicates < FEWEST_REPLICATES:
            text = f"on too few replicates to show a risk of 5%, {text}"
        return text[0].upper() + text[1:]

    def _choice(self) -> str:
        name = rule_text(self.shown)
        if len(self.results) == 1:
            return f"{name} is not precautionary." if self.best is None else f"{name} is precautionary."
        if self.best is None:
            return f"no rule is precautionary. The safest is {name}."
        return f"the best precautionary rule is {name}."

    def _figures(self, result: RuleResult) -> str:
        long = result.long
        catch = amount(long.catch, result.unit)
        if np.isfinite(long.catch_se):
            catch += f" (Monte Carlo error {amount(long.catch_se, result.unit, 2)})"
        risk = risk_text(100 * long.risk3, self.replicates)
        if 0.0005 <= long.risk3 < 0.9995:  # otherwise the risk is given as a bound
            risk += f" (Monte Carlo error {100 * long.risk3_se:.1f} points)"
        return f"In {_years_of(result, 'long')} its median catch is {catch} and its risk 3 is {risk}."

    def unlike_the_past(self, fit: Fit, first_year: int) -> list[str]:
        """Warnings of a long term that is far from anything seen, or from recent recruitment."""
        result = self.shown
        notes = []
        growth = result.long.ssb / float(np.nanmax(size_of(fit).estimate))
        if growth > FAR_ABOVE:
            notes.append(
                f"Under {rule_text(result)} the stock grows to {growth:.1f} times the largest ever estimated, so its "
                "yield is an extrapolation."
            )
        future = result.years[(result.years.quantity == "recruitment") & (result.years.year >= result.long.first_year)]
        if future.empty:
            return notes
        recent_years = range(first_year - RECENT_YEARS, first_year)
        change = future["median"].median() / np.nanmedian(fit.trajectories["recruitment"].on(recent_years))
        if change > FAR_ABOVE:
            notes.append(
                f"Recruitment in the long term is {change:.1f} times that of {spans(recent_years)}. If recent years "
                "are a new regime, the risks are too low: try evaluation.recruitment_years or recruitment_multiplier."
            )
        return notes

    def failures(self, causes: Counter[str]) -> list[str]:
        """A warning if more than the odd assessment failed."""
        failed = max(result.terms.failed.max() for result in self.results)
        if failed <= 0.01:
            return []
        note = f"Up to {failed:.0%} of a term's assessments failed, so the results are partly those of the fallback."
        if causes:
            note += f" The commonest cause: {causes.most_common(1)[0][0]}"
        return [note]

    def cautions(self) -> list[str]:
        """What the Monte Carlo error, the cap on F and the grid leave open."""
        notes = [*self._too_few_replicates(), *self._risk_without_fishing(), *self._capped(), *self._risky_at_first()]
        if self.best is not None and len(self.results) > 1:
            notes += self._close_calls(self.best) + self._edges(self.best)
        return notes

    def _too_few_replicates(self) -> list[str]:
        if self.replicates >= ENOUGH_REPLICATES:
            return []
        error = 100 * np.sqrt(RISK_LIMIT * (1 - RISK_LIMIT) / self.replicates)
        return [
            f"With replicates = {self.replicates}, a risk of 5% has an error of {error:.1f} points, and risk 3 is "
            "biased upward. Use 1,000 before choosing a rule."
        ]

    def _risk_without_fishing(self) -> list[str]:
        terms = self.unfished.terms
        risky = terms[terms.risk3 > RISK_LIMIT]
        if risky.empty:
            return []
        years = spans(year for row in risky.itertuples() for year in range(row.first_year, row.last_year + 1))
        finding = f"In {years} the risk of being below Blim exceeds 5% even with no fishing"
        if "long" in set(risky.term):
            return [f"{finding}, so no rule can be precautionary."]
        return [f"{finding}, so the rules are judged on the other years."]

    def _capped(self) -> list[str]:
        share = self.shown.terms.at_highest_f.max()
        if share <= RISK_LIMIT:
            return []
        return [
            f"Under {rule_text(self.shown)} the TAC cannot be taken in {share:.0%} of a term's years, so it is "
            "evaluation.highest_f and not the rule that limits the catch."
        ]

    def _risky_at_first(self) -> list[str]:
        """The rule that would win if only the long term counted, if that is not the best."""
        safe_in_the_end = [each for each in self.results if each.long.risk3 <= RISK_LIMIT and not _is_untested(each)]
        richest = max(safe_in_the_end, key=lambda result: result.long.catch, default=None)
        if richest is None or self.is_precautionary(richest):
            return []
        return [
            f"On long-term risk alone, {rule_text(richest)} would be best, with a catch of "
            f"{amount(richest.long.catch, richest.unit)}. "
            f"Its risk 3 is {richest.terms.risk3.max():.1%} in an earlier term."
        ]

    def _close_calls(self, best: RuleResult) -> list[str]:
        notes = []
        as_good = []
        for other in self.results:
            # All rules meet the same futures, so the difference has a much smaller error than either catch.
            error = monte_carlo_error(best.group_catches - other.group_catches)
            is_close = best.long.catch - other.long.catch <= np.fmax(2 * error, 0.01 * best.long.catch)
            if other is not best and is_close and self.is_precautionary(other):
                as_good.append(rule_text(other))
        if as_good:
            listed = "; ".join(as_good[:4]) + ("; and more" if len(as_good) > 4 else "")
            notes.append(f"These precautionary rules give the same catch within 1% or Monte Carlo error: {listed}.")
        if best.terms.risk3.max() <= RISK_LIMIT < (best.terms.risk3 + 2 * best.terms.risk3_se).max():
            notes.append("The best rule's risk is within Monte Carlo error of 5%. More replicates would settle it.")
        return notes

    def _edges(self, best: RuleResult) -> list[str]:
        """A warning if the grid ends at the best rule. There is nothing to try below zero."""
        rules = [result.rule for result in self.results]
        grids = {
            "F": (best.rule.f, {rule.f for rule in rules}, "evaluation.f"),
            "Btrigger": (best.rule.btrigger, {rule.btrigger for rule in rules}, "evaluation.btrigger"),
        }
        notes = []
        for name, (value, grid, setting) in grids.items():
            if len(grid) == 1 or value == 0 or min(grid) < value < max(grid):
                continue
            end, beyond = ("highest", "higher") if value == max(grid) else ("lowest", "lower")
            notes.append(
                f"The best rule lies on the edge of the grid, at its {end} {name}, so a {beyond} one may be better "
                f"still. Widen {setting}."
            )
        return notes
