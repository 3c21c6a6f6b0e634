"""Whether a fit's estimates could describe a real stock. Each check reads only the `Fit`, whatever its model."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from otolith.data import CATCH, Stock
from otolith.errors import spans
from otolith.numerics.arrays import Array
from otolith.numerics.failure import Cause, FitFailure
from otolith.results.fit import IMPLAUSIBLE, Fit
from otolith.results.formatting import figure

RUNAWAY_F = 3.0
"""Takes 95% of the fish in a year. Collapsing stocks reach a mean F of about 2."""
VANISHING_F = 0.005
"""Takes one fish in 200, which leaves no mark that a survey could see."""
SWOLLEN = 20.0
"""Catch over F measures the fished stock. This many times its median is no longer a strong year-class."""
UNFISHED_SHARE_OF_F = 0.05
UNSURVEYED_SHARE_OF_F = 0.15
"""The same for ages older than any survey sees, which only their catch can limit."""
MOST_HIDDEN = 0.5
LOOSEST_SCALE, LOOSEST_LATEST = 0.5, 1.0
"""CVs of stock size. Their 95% intervals span factors of 7 and 50."""
RECENT_YEARS = 5
START_UP_YEARS = 3
"""A model may need these first years of data before it has seen every age."""

_SET_THE_SCALE = (
    "Check the units of the catch and of any catchability that is held. "
    "If a catchability is known, hold it with {}.fixed."
)


class Fault(NamedTuple):
    """`summary` goes into the status. `remedy` says why it matters, and `years` where to look in the data."""

    summary: str
    remedy: str
    years: Sequence[int] = ()


def judged(fit: Fit) -> Fit:
    """The fit, with a failed status if its search converged on estimates that cannot be believed."""
    if not fit.converged:
        return fit
    faults = common_faults(fit)
    return failing(fit, faults) if faults else fit


def common_faults(fit: Fit) -> list[Fault]:
    """What the checks that all models share find wrong with the estimates."""
    checks: Sequence[Callable[[Fit], Fault | None]] = (
        _runaway_f,
        _vanishing_f,
        _hidden_biomass,
        _loose_scale,
        _missing_years,
        _missing_f,
    )
    if fit.is_relative:
        # Its status and advice are relative, and can be known where its scale is not. `acceptance` judges those.
        checks = (_vanishing_f,)
    with np.errstate(all="ignore"):
        return [fault for fault in (check(fit) for check in checks) if fault is not None]


def failing(fit: Fit, faults: Sequence[Fault]) -> Fit:
    """The same estimates, marked as implausible."""
    status = IMPLAUSIBLE + "; ".join(fault.summary for fault in faults)
    sentences = [fault.remedy for fault in faults]
    if years := sorted({year for fault in faults for year in fault.years}):
        sentences.append(_check_or_trim(fit, years))
    marked = fit.with_failure(FitFailure(Cause.IMPLAUSIBLE, status, " ".join(sentences)))
    if "one_step" in vars(fit):  # spare it being worked out again
        vars(marked)["one_step"] = fit.one_step
    return marked


def cautions(fit: Fit) -> list[str]:
    """Warnings about what is odd, but no reason to refuse the fit."""
    if fit.f_at_age is None or not fit.converged:
        return []
    years = np.array(fit.f_at_age.years)[(fit.f_at_age.values > RUNAWAY_F).any(axis=1)]
    return [f"F exceeds {RUNAWAY_F:g} at some ages in {spans(years)}; check the catch there."] if years.size else []


def _runaway_f(fit: Fit) -> Fault | None:
    f = _mean_f(fit)
    years = np.array(fit.data.years)[f > RUNAWAY_F]
    if not years.size:
        return None
    return Fault(
        f"F runs away in {spans(years)}",
        f"Mean F reaches {figure(np.nanmax(f))}, which is implausibly high: above {RUNAWAY_F:g}, fishing takes 95% of "
        "the fish in a year.",
        years.tolist(),
    )


def _vanishing_f(fit: Fit) -> Fault | None:
    """Years without catch are passed over, so a closed fishery is no fault."""
    f, catch = _mean_f(fit), _fished_catch(fit)
    fished = (catch > 0) & (f >= 0)
    if not fished.any():
        return None
    if f[fished].max() < VANISHING_F:
        why = f"Mean F never exceeds {figure(f[fished].max())}, so the catch leaves no mark on the stock."
        return Fault("F vanishes", f"{why} {_SET_THE_SCALE.format(fit.model.name)}")
    fished_stock = catch / f
    swollen = fished & (f < VANISHING_F) & (fished_stock > SWOLLEN * np.median(fished_stock[fished]))
    if not swollen.any():
        return None
    years = np.array(fit.data.years)[swollen]
    return Fault(
        f"F vanishes in {spans(years)}",
        f"The catch goes on while mean F is below {VANISHING_F:g}, which needs over {SWOLLEN:g} times the usual stock.",
        years.tolist(),
    )


def _hidden_biomass(fit: Fit) -> Fault | None:
    """Old fish that are caught, yet at almost no F, can be any number. Those never caught are merely survivors."""
    stock = fit.data
    if fit.f_at_age is None or fit.numbers_at_age is None or not isinstance(stock, Stock):
        return None
    f, mean_f = fit.f_at_age.on(stock.years, stock.ages), _mean_f(fit)
    spawners = np.nan_to_num(fit.numbers_at_age.on(stock.years, stock.ages) * _weight_in_size(fit, stock)).clip(min=0)
    past_the_peak = np.arange(len(stock.ages)) > np.nan_to_num(f).argmax(axis=1)[:, None]
    unfished = past_the_peak & np.array(stock.has_catch()) & (f < UNFISHED_SHARE_OF_F * mean_f[:, None])
    usable = (mean_f > 0) & spawners.any(axis=1)
    if not usable.any():
        return None
    shares = (spawners * unfished / spawners.sum(axis=1, keepdims=True))[usable]
    by_age = max(shares.mean(axis=0), shares[-RECENT_YEARS:].mean(axis=0), key=np.sum)
    if by_age.sum() <= MOST_HIDDEN:
        last = np.flatnonzero(usable)[-1]
        light = past_the_peak[last] & np.array(stock.has_catch()) & (f[last] < UNSURVEYED_SHARE_OF_F * mean_f[last])
        return _piled_beyond_the_surveys(stock, light * spawners[last] / spawners[last].sum())
    ages = np.array(stock.ages)[by_age > 0.01]
    pooled = ages[0] - 1
    pooling = f" Pool them with a fished age: {pooling_settings(stock, pooled)}." if pooled > stock.ages[1] else ""
    return Fault(
        f"biomass hides at age {spans(ages)}",
        f"{by_age.sum():.0%} of the stock is at ages whose F is under {UNFISHED_SHARE_OF_F:.0%} of the mean, "
        f"so the catch does not limit their number.{pooling}",
    )


def _piled_beyond_the_surveys(stock: Stock, lightly_fished: Array) -> Fault | None:
    """A cohort that the surveys overstated when young keeps the excess. The shares by age are of the latest stock."""
    if not stock.surveys:
        return None
    seen = np.any([stock.ages_seen(survey).any(axis=0) for survey in stock.surveys], axis=0)
    oldest_seen = np.array(stock.ages)[seen].max(initial=stock.ages[0])
    shares = lightly_fished * (np.array(stock.ages) > oldest_seen)
    if shares.sum() <= MOST_HIDDEN:
        return None
    ages = np.array(stock.ages)[shares > 0.01]
    pooled = int(min(oldest_seen + 1, ages[0] - 1))
    pooling = f" Pool them with a fished age: {pooling_settings(stock, pooled)}." if pooled > stock.ages[1] else ""
    return Fault(
        f"biomass hides at age {spans(ages)}",
        f"{shares.sum():.0%} of the latest stock is at ages that no survey sees and whose F is under "
        f"{UNSURVEYED_SHARE_OF_F:.0%} of the mean, so nothing limits their number.{pooling}",
    )


def _loose_scale(fit: Fit) -> Fault | None:
    if fit.size_quantity not in ("ssb", "biomass"):
        return None
    size = fit.trajectories[fit.size_quantity]
    cv = (size.se / size.estimate)[size.estimate > 0]
    remedy = _SET_THE_SCALE.format(fit.model.name)
    if cv.size and cv.min() > LOOSEST_SCALE:
        return Fault(
            "nothing sets the scale", f"The CV of stock size is {cv.min():.0%} or more in every year. {remedy}"
        )
    if cv.size and cv[-1] > LOOSEST_LATEST:
        return Fault("nothing sets the latest stock size", f"Its CV is {cv[-1]:.0%}. {remedy}")
    return None


def _missing_years(fit: Fit) -> Fault | None:
    """Stock size is due up to the last catch, in every year that has the weights and maturity for it."""
    years, catch = np.array(fit.data.years), fit.data.series().get(CATCH)
    if fit.size_quantity not in ("ssb", "biomass") or catch is None:
        return None
    size = fit.trajectories[fit.size_quantity].on(fit.data.years)
    estimated = np.isfinite(size) & (size > 0)
    surveyed = np.zeros(len(years), dtype=bool)
    for fleet in fit.observations.keys() - {CATCH}:
        surveyed |= np.isfinite(fit.observations[fleet].observed.on(fit.data.years)).any(axis=1)
    started = np.logical_or.accumulate(estimated) | (np.cumsum(surveyed) > START_UP_YEARS)
    caught = np.isfinite(catch.on(fit.data.years)).any(axis=1)
    due = started & (years <= years[caught].max(initial=years[0]))
    if isinstance(fit.data, Stock):
        due &= _weight_in_size(fit, fit.data).sum(axis=1) > 0
    missing = years[due & ~estimated]
    if not missing.size:
        return None
    return Fault(
        f"no estimate of stock size in {spans(missing)}",
        "Reference points would rest on part of the history.",
        missing.tolist(),
    )


def _missing_f(fit: Fit) -> Fault | None:
    """A forecast starts from the F of the last catch. There is none if that catch exceeds the stock."""
    caught = np.flatnonzero(_fished_catch(fit) > 0)
    if "fbar" not in fit.trajectories or not caught.size or not np.isnan(_mean_f(fit)[caught[-1]]):
        return None
    year = fit.data.years[caught[-1]]
    if fit.f_at_age is not None and isinstance(fit.data, Stock):
        known = np.isfinite(fit.f_at_age.on([year], fit.data.ages)[0])
        if np.average(known, weights=fit.data.fbar_mask) > 0.5:  # a model can bridge the odd age
            return None
    return Fault(f"no estimate of F in {year}", "The estimated stock does not account for that year's catch.", [year])


def _mean_f(fit: Fit) -> Array:
    """For each year of the data, and NaN where there is none."""
    if "fbar" in fit.trajectories:
        return fit.trajectories["fbar"].on(fit.data.years)
    return np.full(len(fit.data.years), np.nan)


def _fished_catch(fit: Fit) -> Array:
    """For each year of the data, the catch at the ages of mean F."""
    data = fit.data
    if isinstance(data, Stock):
        return np.nansum(data.at(CATCH, gaps=True) * data.fbar_mask, axis=1)
    if CATCH in data.series():
        return np.nansum(data.series()[CATCH].on(data.years), axis=1)
    return np.zeros(len(data.years))


def _weight_in_size(fit: Fit, stock: Stock) -> Array:
    """What one fish adds to the fit's measure of stock size, by year and age."""
    weight = stock.at("stock_weight", gaps=True)
    return weight * stock.at("maturity", gaps=True) if fit.size_quantity == "ssb" else weight


def pooling_settings(stock: Stock, age: int) -> str:
    """The settings that make `age` the plus group, for a remedy to quote."""
    assert stock.fbar_ages is not None
    first, last = stock.fbar_ages
    within = f" and data.fbar_ages=[{min(first, age)},{age}]" if last > age else ""
    return f"data.plus_group={age}{within}"


def _check_or_trim(fit: Fit, years: Sequence[int]) -> str:
    """Leaving the years out is offered if they lie at one end, and most of the series remains."""
    check = f"Check the catch and surveys of {spans(years)}"
    first, last = fit.data.years[0], fit.data.years[-1]
    middle = (first + last) / 2
    if years[0] > max(middle, last - RECENT_YEARS):
        return f"{check}, or leave them out with data.last_year={years[0] - 1}."
    if years[-1] < middle:
        return f"{check}, or leave them out with data.first_year={years[-1] + 1}."
    return f"{check}."
