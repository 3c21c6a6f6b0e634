"""Whether a fit can be trusted, and what its reader should know."""

import numpy as np

from otolith.data import CATCH
from otolith.data.repeats import in_words, repeated_surveys
from otolith.data.table import name_cells
from otolith.errors import first_few, spans
from otolith.models.kalman_em.estimation import Solution
from otolith.models.kalman_em.posterior import Posterior
from otolith.results import Cause, FitFailure

_INFLATED, _RUNAWAY = 1.5, 10.0
_MOSTLY_EXHAUSTED = 0.1
_DOMED = 0.6
_YEAR_EFFECT = 0.15  # the mean correlation between ages that must be exceeded by two standard errors
_NEARLY_SINGULAR = 0.05


def _flat(posterior: Posterior) -> list[str]:
    if not posterior.errors:
        return []
    return [name for name, flat in zip(posterior.names, posterior.curvature.flat, strict=True) if flat]


def _family(posterior: Posterior, name: str) -> str:
    parameters = posterior.likelihood.parameters
    return parameters.items[parameters.position[name]].family


def _is_variance(posterior: Posterior, name: str) -> bool:
    """Every family of standard deviations, and no other, ends so."""
    return _family(posterior, name).endswith("_sd")


def _inflation(posterior: Posterior) -> float:
    """The stock over the cohort analysis's, or 1 if something known sets its size."""
    inputs = posterior.likelihood.inputs
    if inputs.mode not in (None, "effort") or inputs.settings.holds("catchability", "selectivity"):
        return 1.0
    return float(np.median(posterior["abundance"][:, 0] / inputs.pilot.numbers.sum(axis=1)))


def failure_of(solution: Solution, posterior: Posterior) -> FitFailure | None:
    """What went wrong, if anything. The checks that any model's fit gets come later; these are this model's own."""
    inputs = solution.likelihood.inputs
    if repeats := repeated_surveys(inputs.stock):
        return FitFailure(
            Cause.REFUSED,
            "surveys repeat one another",
            f"{in_words(repeats)}. Values counted twice seem free of error, so the fit follows them and little else. "
            f"Keep one of each pair, as with data.drop_surveys={list(repeats)}.",
        )
    if (ratio := _inflation(posterior)) > _RUNAWAY:
        way = "Hold one selectivity" if inputs.mode else "Use method='em' with anchor_cv=0.2, or hold a catchability"
        return FitFailure(
            Cause.NOT_DETERMINED,
            "abundance is unbounded",
            f"The stock came out {ratio:.0f} times that of a cohort analysis, too large for the catches to leave a "
            f"mark on it, so nothing sets its size. {way} in 'fixed'.",
        )
    if not solution.minimum.converged:
        remedy = "The search stopped short of an optimum. Try a larger minimum_cv, or fewer terms."
        return FitFailure(Cause.NO_OPTIMUM, "did not converge", remedy)
    if not np.isfinite(posterior.dispersion):
        remedy = "Least squares has as many unknowns as observations. Use method='em'."
        return FitFailure(Cause.NOT_DETERMINED, "too few observations", remedy)
    if loose := [name for name in _flat(posterior) if not _is_variance(posterior, name)]:
        return FitFailure(
            Cause.NOT_DETERMINED,
            "not identified",
            f"The data do not determine {first_few(loose, 6)}. Hold one in 'fixed', or use fewer terms.",
        )
    return _too_few_fish(posterior)


def _too_few_fish(posterior: Posterior) -> FitFailure | None:
    """Additive errors let the numbers fall below the catch, or below zero. A few such cells do no harm."""
    inputs = posterior.likelihood.inputs
    years = np.array(inputs.stock.years)
    if inputs.mode:
        enlarge = "Pool sparse old ages with data.plus_group, or use state-space."
    elif inputs.anchored:
        enlarge = "Use a smaller anchor_cv, or use state-space."
    else:
        enlarge = "Check any catchability that is held, or use method='em' with anchor_cv=0.2."
    if (empty := (posterior["abundance"][:, 0] <= 0) | (posterior["ssb"][:, 0] < 0)).any():
        return FitFailure(
            Cause.BREAKDOWN,
            "negative abundance",
            f"The stock or its spawning biomass is negative in {spans(years[empty])}. {enlarge}",
        )
    caught = inputs.catch > 0
    exhausted = (posterior["survivors"] <= 0) & caught
    if (share := exhausted.sum() / caught.sum()) > _MOSTLY_EXHAUSTED:
        return FitFailure(
            Cause.BREAKDOWN,
            "catch exceeds the stock",
            f"{share:.0%} of the catches are larger than the numbers they came from. {enlarge}",
        )
    last = np.flatnonzero(caught.any(axis=1))[-1]
    if (share := inputs.catch[last, exhausted[last]].sum() / np.nansum(inputs.catch[last])) > _MOSTLY_EXHAUSTED:
        return FitFailure(
            Cause.BREAKDOWN,
            f"catch exceeds the stock in {years[last]}",
            f"{share:.0%} of the fish caught that year are of ages with too few fish to supply them, so F is without "
            f"limit just where a forecast would start. Check the catch and surveys of {years[last]}, or leave them out "
            f"with data.last_year={years[last] - 1}.",
        )
    return None


def _about_the_anchor(posterior: Posterior) -> list[str]:
    inputs = posterior.likelihood.inputs
    stock, settings, pilot = inputs.stock, inputs.settings, inputs.pilot
    assumed = f"fishing at the oldest true age is {settings.ratio:g} times that at the two before (anchor_ratio)"
    if inputs.tuned:
        assumed = "the oldest true age is fished about like the two before, and the plus group like that age"
    ages, moved = spans(stock.ages[a] for a in inputs.anchored), (pilot.leverage + pilot.plus_leverage) / 10
    notes = [
        f"The size of the stock is borrowed from a cohort analysis at age {ages}, which assumes that {assumed}. "
        f"A 10% error there moves the oldest numbers by about {moved:.0%}."
    ]
    spawners = stock.at("maturity", gaps=True) * stock.at("stock_weight", gaps=True) * posterior["numbers"]
    if (share := np.nansum(spawners[:, inputs.anchored]) / np.nansum(spawners)) > 0.5:
        notes.append(f"Those ages hold {share:.0%} of the mature biomass, so SSB mostly repeats the cohort analysis.")
    rates = pilot.rates.mean(axis=0)[: len(stock.true_ages)]
    if rates[-1] < _DOMED * rates.max() and settings.ratio >= 1:
        notes.append(
            f"The share caught falls with age, to {rates[-1] / rates.max():.0%} of its peak. If it goes on falling "
            "through the oldest ages, the stock is understated: compare fits with anchor_ratio at 1 and below."
        )
    if settings.holds("catchability"):
        notes.append(
            "The catchability that is held and the anchor both set the size of the stock, and where they conflict the "
            "anchor can win. Set anchor_cv='none' to trust the catchability."
        )
    return notes


def _about_year_effects(posterior: Posterior) -> list[str]:
    """A diagonal R takes a survey's ages as independent evidence, which they are not if they err together."""
    likelihood, together = posterior.likelihood, []
    if likelihood.full or likelihood.settings.method != "em":
        return []
    for terms in likelihood.structure.sources:
        residuals = posterior.forward.residuals[:, terms]
        counts = np.isfinite(residuals).sum(axis=1)
        pairs = (counts * (counts - 1)).sum()
        products = (np.nansum(residuals, axis=1) ** 2).sum() - np.nansum(residuals**2)
        source = likelihood.inputs.columns[terms[0]].source
        if source != CATCH and pairs:
            correlation = products / pairs / np.nanmean(residuals**2)
            if correlation - 2 * np.sqrt(2 / pairs) > _YEAR_EFFECT:
                together.append(f"'{source}' ({correlation:.1f})")
    if not together:
        return []
    return [
        f"Within a year, the errors at different ages are correlated in {first_few(together, 6)}. The fit takes them "
        "as independent, so it follows the latest years too closely and its intervals are too narrow. "
        "covariance='full' allows for that."
    ]


def warnings(solution: Solution, posterior: Posterior) -> list[str]:
    likelihood = solution.likelihood
    inputs, stock, notes = likelihood.inputs, likelihood.inputs.stock, []
    negative = posterior["numbers"] < 0
    if negative.any():
        notes.append(
            f"Numbers are negative in {name_cells(negative, stock.years, stock.ages)}. Additive errors allow that; "
            "they are reported as they are, and have no F."
        )
    if (exhausted := (posterior["survivors"] <= 0) & ~negative & (inputs.catch > 0)).any():
        cells = name_cells(exhausted, stock.years, stock.ages)
        notes.append(f"The catch exceeds the estimated numbers in {cells}, so there is no F there.")
    if likelihood.settings.subtract_catch and (missing := np.isnan(inputs.catch)).any():
        rate = "modelled share" if inputs.mode else "share of the nearest years"
        cells = name_cells(missing, stock.years, stock.ages)
        notes.append(f"There is no catch for {cells}. The {rate} is taken from the stock instead.")
    if inputs.anchored:
        notes += _about_the_anchor(posterior)
    if _INFLATED < (ratio := _inflation(posterior)) <= _RUNAWAY:
        notes.append(
            f"The stock is {ratio:.1f} times that of a cohort analysis. Only the mark that catches leave on it sets "
            "its size here, which tends to overstate it."
        )
    held = [age for a, age in enumerate(stock.ages) if likelihood.layout.initial_index[a] < 0]
    if held and not inputs.anchored and likelihood.settings.method == "em":
        notes.append(
            f"No series follows the cohorts aged {spans(held)} in {stock.years[0]} on their own, so their mean "
            "size comes from a cohort analysis."
        )
    if stock.has("stock_weight", "maturity") and (unknown := np.isnan(posterior["ssb"][:, 0])).any():
        notes.append(
            f"There is no SSB for {spans(np.array(stock.years)[unknown])}, where weights or maturity are missing."
        )
    if inputs.mode == "separable":
        notes.append("A free rate for every year makes the intervals too narrow; exploitation='smooth' does better.")
    if likelihood.structure.yearly_catchability:
        notes.append(
            "A survey with a free catchability in every year says nothing of the trend, and its standard deviations "
            "come out too small."
        )
    notes += _about_year_effects(posterior)
    floored = [name for name in solution.at_bound if _family(posterior, name) == "observation_sd"]
    if floored:
        notes.append(
            f"{first_few(floored, 6)} ended on a bound. At the floor a series is fitted almost exactly, and "
            "intervals may be too narrow; a larger minimum_cv prevents that."
        )
    if flat := [name for name in _flat(posterior) if _is_variance(posterior, name)]:
        notes.append(f"The data do not determine {first_few(flat, 6)}.")
    for block in likelihood.full:
        if (least := np.linalg.eigvalsh(block.correlation(posterior.values))[0]) < _NEARLY_SINGULAR:
            which = "Q" if block.process else f"R of '{inputs.columns[block.terms[0]].source}'"
            notes.append(f"{which} is nearly singular (least eigenvalue {least:.1g}). Raise the shrinkage.")
    ends = [start.value for start in solution.starts if start.converged]
    if ends and np.ptp(ends) > 0.01:
        notes.append(
            f"The starts reached different optima, up to {np.ptp(ends):.2g} apart in log-likelihood. The best is "
            "kept; more starts may find a better one."
        )
    return notes
