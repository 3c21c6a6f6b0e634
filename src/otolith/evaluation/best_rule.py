"""The best precautionary rule, and how far to trust the choice."""

from collections import Counter

import numpy as np

from otolith.advice.statements import risk_text
from otolith.errors import spans
from otolith.evaluation.performance import RISK_LIMIT, RuleResult, monte_carlo_error
from otolith.results import Fit
from otolith.results.formatting import amount, figure

RECENT_YEARS = 10
MOST_FAILED = 0.5
"""If a greater share of the long term's TACs are the fallback, it is the fallback that was tested and not the rule."""


def is_untested(result: RuleResult) -> bool:
    return bool(result.long.failed > MOST_FAILED)


def is_precautionary(result: RuleResult, unfished: RuleResult) -> bool:
    """Risk 3 is at most 5% in the long term, and in each earlier term in which no fishing at all would achieve that."""
    counts = (unfished.terms.risk3 <= RISK_LIMIT) | (result.terms.term == "long")
    return bool((result.terms.risk3[counts] <= RISK_LIMIT).all()) and not is_untested(result)


def best_of(results: list[RuleResult], unfished: RuleResult) -> RuleResult | None:
    safe = [result for result in results if is_precautionary(result, unfished)]
    return max(safe, key=lambda result: (result.long.catch, -result.long.risk3), default=None)


def rule_text(result: RuleResult) -> str:
    rule = result.rule
    if np.isnan(rule.f):
        return "your function"
    trigger = f"Btrigger {amount(rule.btrigger, result.unit)}" if rule.btrigger else "no trigger"
    return f"F = {figure(rule.f)} with {trigger}"


def _figures(result: RuleResult, replicates: int) -> str:
    long = result.long
    error = f" (Monte Carlo error {amount(long.catch_se, result.unit, 2)})" if np.isfinite(long.catch_se) else ""
    risk = risk_text(100 * long.risk3, replicates)
    risk += f" (Monte Carlo error {100 * long.risk3_se:.1f} points)" if risk[0].isdigit() and long.risk3_se else ""
    years = f"{long.first_year}-{long.last_year}" if long.last_year > long.first_year else long.first_year
    return f"In {years} its median catch is {amount(long.catch, result.unit)}{error} and its risk 3 is {risk}."


def headline(results: list[RuleResult], unfished: RuleResult, replicates: int, provisional: bool) -> str:
    if all(map(is_untested, results)):
        failed = min(result.long.failed for result in results)
        return f"There is no verdict: {failed:.0%} of the long term's assessments failed, and the fallback set the TAC."
    best, against = best_of(results, unfished), "against the provisional Blim, " if provisional else ""
    if replicates < 3 / RISK_LIMIT:
        against = f"on too few replicates to show a risk of 5%, {against}"
    if best is not None and len(results) > 1:
        text = f"the best precautionary rule is {rule_text(best)}. {_figures(best, replicates)}"
    elif best is not None:
        text = f"{rule_text(best)} is precautionary. {_figures(best, replicates)}"
    else:
        safest = shown_of(results, unfished)
        name = rule_text(safest)
        text = (
            f"no rule is precautionary. The safest is {name}." if len(results) > 1 else f"{name} is not precautionary."
        )
        text += f" {_figures(safest, replicates)}"
        worst = safest.terms.loc[safest.terms.risk3.idxmax()]
        if worst.risk3 > safest.long.risk3:
            text += f" In the {worst.term} term it is {risk_text(100 * worst.risk3, replicates)}."
    text = against + text
    return text[0].upper() + text[1:]


def _is_close(best: RuleResult, other: RuleResult) -> bool:
    error = monte_carlo_error(best.group_catches - other.group_catches)
    return bool(best.long.catch - other.long.catch <= np.fmax(2 * error, 0.01 * best.long.catch))


def unlike_the_past(result: RuleResult, fit: Fit, first_year: int) -> list[str]:
    """A long term far from anything seen, or from recent recruitment, rests on the assumptions and not on the data."""
    notes, highest = [], float(np.nanmax(fit.trajectories[fit.size_quantity or ""].estimate))
    if result.long.ssb > 1.5 * highest:
        notes.append(
            f"Under {rule_text(result)} the stock grows to {result.long.ssb / highest:.1f} times the largest "
            "ever estimated, so its yield is an extrapolation."
        )
    future = result.years[(result.years.quantity == "recruitment") & (result.years.year >= result.long.first_year)]
    if len(future):
        recent = range(first_year - RECENT_YEARS, first_year)
        change = future["median"].median() / np.nanmedian(fit.trajectories["recruitment"].on(recent))
        if change > 1.5:
            notes.append(
                f"Recruitment in the long term is {change:.1f} times that of {spans(recent)}. If recent years are a "
                "new regime, the risks are too low: try evaluation.recruitment_years or recruitment_multiplier."
            )
    return notes


def shown_of(results: list[RuleResult], unfished: RuleResult) -> RuleResult:
    """The best rule, or else the safest."""
    safest = min(results, key=lambda each: (is_untested(each), each.long.risk3, each.terms.risk3.max()))
    return best_of(results, unfished) or safest


def failures(results: list[RuleResult], causes: Counter[str]) -> list[str]:
    failed = max(result.terms.failed.max() for result in results)
    if failed <= 0.01:
        return []
    note = f"Up to {failed:.0%} of a term's assessments failed, so the results are partly those of the fallback."
    return [f"{note} The commonest cause: {causes.most_common(1)[0][0]}" if causes else note]


def cautions(results: list[RuleResult], unfished: RuleResult, replicates: int) -> list[str]:
    """What the Monte Carlo error, the grid and the cap on F leave open."""
    notes, best = [], best_of(results, unfished)
    if replicates < 1000:
        error = 100 * np.sqrt(RISK_LIMIT * (1 - RISK_LIMIT) / replicates)
        notes.append(
            f"With replicates = {replicates}, a risk of 5% has an error of {error:.1f} points, and risk 3 is "
            "biased upward. Use 1,000 before choosing a rule."
        )
    if excused := unfished.terms.term[unfished.terms.risk3 > RISK_LIMIT].tolist():
        counted = "" if excused == ["long"] else " Only the long term and any others count against a rule."
        notes.append(f"Even with no fishing, risk 3 is over 5% in these terms: {', '.join(excused)}.{counted}")
    shown = shown_of(results, unfished)
    if (capped := shown.terms.at_highest_f.max()) > RISK_LIMIT:
        notes.append(
            f"Under {rule_text(shown)} the TAC cannot be taken in {capped:.0%} of a term's years, so it is "
            "evaluation.highest_f and not the rule that limits the catch."
        )
    in_the_end = [result for result in results if result.long.risk3 <= RISK_LIMIT and not is_untested(result)]
    richest = max(in_the_end, key=lambda result: result.long.catch, default=None)
    if richest is not None and not is_precautionary(richest, unfished):
        notes.append(
            f"On long-term risk alone, {rule_text(richest)} would be best, with a catch of "
            f"{amount(richest.long.catch, richest.unit)}. "
            f"Its risk 3 is {richest.terms.risk3.max():.1%} in an earlier term."
        )
    if best is None or len(results) == 1:
        return notes
    others = [result for result in results if result is not best and is_precautionary(result, unfished)]
    close = [other for other in others if _is_close(best, other)]
    if close:
        listed = "; ".join(rule_text(other) for other in close[:4]) + ("; and more" if len(close) > 4 else "")
        notes.append(f"These precautionary rules give the same catch within 1% or Monte Carlo error: {listed}.")
    if best.terms.risk3.max() <= RISK_LIMIT < (best.terms.risk3 + 2 * best.terms.risk3_se).max():
        notes.append("The best rule's risk is within Monte Carlo error of 5%. More replicates would settle it.")
    rates = {result.rule.f for result in results}
    if len(rates) > 1 and best.rule.f == max(rates):
        notes.append("The best rule has the grid's highest F, so a higher one may be better still.")
    return notes
