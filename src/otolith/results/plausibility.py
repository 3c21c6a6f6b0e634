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
"""An age whose F is below this share of mean F is fished too lightly for its catch to limit its number."""
UNSURVEYED_SHARE_OF_F = 0.15
"""The same for ages older than any survey sees, which only their catch can limit."""
MOST_HIDDEN = 0.5
"""The largest share of the stock that may be at such ages."""
LOOSEST_SCALE = 0.5
"""The CV of stock size that some year must be within. Its 95% interval spans a factor of 7."""
LOOSEST_LATEST = 1.0
"""The largest CV of the latest stock size. Its 95% interval spans a factor of 50."""
RECENT_YEARS = 5
"""The years at the end of a series on which advice mostly rests."""
START_UP_YEARS = 3
"""A model may need these first years of data before it has seen every age."""


class Fault(NamedTuple):
    """One reason not to believe a fit.

    Attributes:
        summary: a few words, which go into the status.
        remedy: why it matters, and what to change.
        years: where to look in the data.
    """

    summary: str
    remedy: str
    years: Sequence[int] = ()


def judged(fit: Fit) -> Fit:
    """The fit, with a failed status if its search converged on estimates that cannot be believed."""
    if not fit.converged:
        return fit
    faults = common_faults(fit)
    if not faults:
        return fit
    return failing(fit, faults)


def common_faults(fit: Fit) -> list[Fault]:
    """What the checks that all models share find wrong with the estimates."""
    checks: list[Callable[[Fit], Fault | None]]
    if fit.is_relative:
        # Its status and advice are relative, and can be known where its scale is not. `acceptance` judges those.
        checks = [_vanishing_f]
    else:
        checks = [_runaway_f, _vanishing_f, _hidden_biomass, _loose_scale, _missing_years, _missing_f]
    with np.errstate(all="ignore"):
        found = [check(fit) for check in checks]
    return [fault for fault in found if fault is not None]


def failing(fit: Fit, faults: Sequence[Fault]) -> Fit:
    """The same estimates, marked as implausible for these faults."""
    status = IMPLAUSIBLE + "; ".join(fault.summary for fault in faults)
    sentences = [fault.remedy for fault in faults]
    years = sorted({year for fault in faults for year in fault.years})
    if years:
        sentences.append(_check_or_trim(fit, years))
    marked = fit.with_failure(FitFailure(Cause.IMPLAUSIBLE, status, " ".join(sentences)))
    # A copy forgets the one-step residuals, which are slow to work out again.
    if "one_step" in vars(fit):
        vars(marked)["one_step"] = fit.one_step
    return marked


def cautions(fit: Fit) -> list[str]:
    """Warnings about what is odd, but no reason to refuse the fit."""
    if fit.f_at_age is None or not fit.converged:
        return []
    is_high = (fit.f_at_age.values > RUNAWAY_F).any(axis=1)
    if not is_high.any():
        return []
    years = np.array(fit.f_at_age.years)[is_high]
    return [f"F exceeds {RUNAWAY_F:g} at some ages in {spans(years)}; check the catch there."]


# The checks. Each gives its fault, or None.


def _runaway_f(fit: Fit) -> Fault | None:
    """Mean F is higher than any fishery can exert."""
    mean_f = _mean_f(fit)
    years = np.array(fit.data.years)[mean_f > RUNAWAY_F]
    if not years.size:
        return None
    return Fault(
        f"F runs away in {spans(years)}",
        f"Mean F reaches {figure(np.nanmax(mean_f))}, which is implausibly high: above {RUNAWAY_F:g}, fishing takes "
        "95% of the fish in a year.",
        years.tolist(),
    )


def _vanishing_f(fit: Fit) -> Fault | None:
    """Mean F is close to zero while the catch goes on, in every year or in some."""
    mean_f = _mean_f(fit)
    catch = _fished_catch(fit)
    # Years without catch are passed over, so a closed fishery is no fault.
    fished = (catch > 0) & (mean_f >= 0)
    if not fished.any():
        return None

    highest_f = mean_f[fished].max()
    if highest_f < VANISHING_F:
        why = f"Mean F never exceeds {figure(highest_f)}, so the catch leaves no mark on the stock."
        return Fault("F vanishes", f"{why} {_set_the_scale(fit)}")

    # A tiny F is believable with a tiny catch. It is not if the stock must swell to supply the catch.
    fished_stock = catch / mean_f
    usual_stock = np.median(fished_stock[fished])
    swollen = fished & (mean_f < VANISHING_F) & (fished_stock > SWOLLEN * usual_stock)
    if not swollen.any():
        return None
    years = np.array(fit.data.years)[swollen]
    return Fault(
        f"F vanishes in {spans(years)}",
        f"The catch goes on while mean F is below {VANISHING_F:g}, which needs over {SWOLLEN:g} times the usual stock.",
        years.tolist(),
    )


def _hidden_biomass(fit: Fit) -> Fault | None:
    """Most of the stock is old fish that are caught, yet at almost no F, and so could be any number."""
    stock = fit.data
    if fit.f_at_age is None or fit.numbers_at_age is None or not isinstance(stock, Stock):
        return None
    f = fit.f_at_age.on(stock.years, stock.ages)
    mean_f = _mean_f(fit)[:, None]
    numbers = fit.numbers_at_age.on(stock.years, stock.ages)
    biomass = np.nan_to_num(numbers * _weight_in_size(fit, stock)).clip(min=0)
    usable_years = (mean_f[:, 0] > 0) & biomass.any(axis=1)
    if not usable_years.any():
        return None

    # Young fish are often spared, and ages that are never caught are merely survivors. Neither is a fault.
    most_fished = np.nan_to_num(f).argmax(axis=1)
    past_the_peak = np.arange(len(stock.ages)) > most_fished[:, None]
    old_and_caught = past_the_peak & np.array(stock.has_catch())
    old_shares = old_and_caught * biomass / biomass.sum(axis=1, keepdims=True)

    unfished = old_shares * (f < UNFISHED_SHARE_OF_F * mean_f)
    lightly_fished = old_shares * (f < UNSURVEYED_SHARE_OF_F * mean_f)
    fault = _hidden_from_the_fishery(stock, unfished[usable_years])
    return fault or _hidden_from_the_surveys(stock, lightly_fished[usable_years][-1])


def _hidden_from_the_fishery(stock: Stock, unfished: Array) -> Fault | None:
    """Most of the stock is hardly fished, over all the years or lately.

    Args:
        unfished: by year and age, the share of the stock that is old and hardly fished.
    """
    overall = unfished.mean(axis=0)
    recent = unfished[-RECENT_YEARS:].mean(axis=0)
    shares = recent if recent.sum() > overall.sum() else overall
    if shares.sum() <= MOST_HIDDEN:
        return None
    ages = _ages_that_matter(stock, shares)
    return Fault(
        f"biomass hides at age {spans(ages)}",
        f"{shares.sum():.0%} of the stock is at ages whose F is under {UNFISHED_SHARE_OF_F:.0%} of the mean, "
        f"so the catch does not limit their number.{_pool_them(stock, ages[0] - 1)}",
    )


def _hidden_from_the_surveys(stock: Stock, lightly_fished: Array) -> Fault | None:
    """Most of the latest stock is lightly fished and older than any survey sees.

    A cohort that the surveys overstated when it was young keeps that excess, since nothing later corrects it.

    Args:
        lightly_fished: by age, the share of the latest stock that is old and lightly fished.
    """
    if not stock.surveys:
        return None
    all_ages = np.array(stock.ages)
    is_seen = np.any([stock.ages_seen(survey).any(axis=0) for survey in stock.surveys], axis=0)
    oldest_seen = all_ages[is_seen].max(initial=all_ages[0])
    shares = lightly_fished * (all_ages > oldest_seen)
    if shares.sum() <= MOST_HIDDEN:
        return None
    ages = _ages_that_matter(stock, shares)
    plus_group = int(min(oldest_seen + 1, ages[0] - 1))
    return Fault(
        f"biomass hides at age {spans(ages)}",
        f"{shares.sum():.0%} of the latest stock is at ages that no survey sees and whose F is under "
        f"{UNSURVEYED_SHARE_OF_F:.0%} of the mean, so nothing limits their number.{_pool_them(stock, plus_group)}",
    )


def _loose_scale(fit: Fit) -> Fault | None:
    """The size of the stock is too uncertain to use, in every year or in the last."""
    if fit.size_quantity not in ("ssb", "biomass"):
        return None
    size = fit.trajectories[fit.size_quantity]
    cv = (size.se / size.estimate)[size.estimate > 0]
    if not cv.size:
        return None
    # A fit that borrows its scale says so, and is judged on what the data tell if its assumptions hold.
    least = fit.statistics.get("least_cv_as_assumed", cv.min())
    latest = fit.statistics.get("latest_cv_as_assumed", cv[-1])
    if least > LOOSEST_SCALE:
        why = f"The CV of stock size is {least:.0%} or more in every year."
        return Fault("nothing sets the scale", f"{why} {_set_the_scale(fit)}")
    if latest > LOOSEST_LATEST:
        return Fault("nothing sets the latest stock size", f"Its CV is {latest:.0%}. {_set_the_scale(fit)}")
    return None


def _missing_years(fit: Fit) -> Fault | None:
    """Stock size is missing in a year up to the last catch, though that year has the weights and maturity for it."""
    data = fit.data
    catch = data.series().get(CATCH)
    if fit.size_quantity not in ("ssb", "biomass") or catch is None:
        return None
    years = np.array(data.years)
    size = fit.trajectories[fit.size_quantity].on(data.years)
    estimated = np.isfinite(size) & (size > 0)

    # Estimates are due from the first one on, and at the latest after a few years of surveys.
    surveyed = np.zeros(len(years), dtype=bool)
    for fleet, series in fit.observations.items():
        if fleet != CATCH:
            surveyed |= np.isfinite(series.observed.on(data.years)).any(axis=1)
    started = (np.cumsum(estimated) > 0) | (np.cumsum(surveyed) > START_UP_YEARS)

    has_catch = np.isfinite(catch.on(data.years)).any(axis=1)
    last_catch_year = years[has_catch].max(initial=years[0])
    due = started & (years <= last_catch_year)
    if isinstance(data, Stock):
        due &= _weight_in_size(fit, data).sum(axis=1) > 0

    missing = years[due & ~estimated]
    if not missing.size:
        return None
    return Fault(
        f"no estimate of stock size in {spans(missing)}",
        "Reference points would rest on part of the history.",
        missing.tolist(),
    )


def _missing_f(fit: Fit) -> Fault | None:
    """The last year with catch has no F for a forecast to start from, as when that catch exceeds the stock."""
    fished_rows = np.flatnonzero(_fished_catch(fit) > 0)
    if "fbar" not in fit.trajectories or not fished_rows.size:
        return None
    last_row = fished_rows[-1]
    if not np.isnan(_mean_f(fit)[last_row]):
        return None
    year = fit.data.years[last_row]
    if fit.f_at_age is not None and isinstance(fit.data, Stock):
        # A model can bridge the odd age, so it is enough that most of the ages of mean F have one.
        is_known = np.isfinite(fit.f_at_age.on([year], fit.data.ages)[0])
        if np.average(is_known, weights=fit.data.fbar_mask) > 0.5:
            return None
    return Fault(f"no estimate of F in {year}", "The estimated stock does not account for that year's catch.", [year])


# What the checks measure.


def _mean_f(fit: Fit) -> Array:
    """Mean F in each year of the data, and NaN where there is none."""
    if "fbar" in fit.trajectories:
        return fit.trajectories["fbar"].on(fit.data.years)
    return np.full(len(fit.data.years), np.nan)


def _fished_catch(fit: Fit) -> Array:
    """The catch at the ages of mean F, in each year of the data."""
    data = fit.data
    if isinstance(data, Stock):
        return np.nansum(data.at(CATCH, gaps=True) * data.fbar_mask, axis=1)
    if CATCH in data.series():
        return np.nansum(data.series()[CATCH].on(data.years), axis=1)
    return np.zeros(len(data.years))


def _weight_in_size(fit: Fit, stock: Stock) -> Array:
    """What one fish adds to the fit's measure of stock size, by year and age."""
    weight = stock.at("stock_weight", gaps=True)
    if fit.size_quantity == "ssb":
        return weight * stock.at("maturity", gaps=True)
    return weight


def _ages_that_matter(stock: Stock, shares: Array) -> Array:
    """The ages that hold over 1% of the stock, given the share of each."""
    return np.array(stock.ages)[shares > 0.01]


# The wording of remedies.


def _set_the_scale(fit: Fit) -> str:
    """The remedy for a stock whose size nothing determines."""
    return (
        "Check the units of the catch and of any catchability that is held. "
        f"If a catchability is known, hold it with {fit.model.name}.fixed."
    )


def _pool_them(stock: Stock, plus_group: int) -> str:
    """A further sentence that offers this plus group, unless it would leave fewer than three ages."""
    if plus_group <= stock.ages[1]:
        return ""
    return f" Pool them with a fished age: {pooling_settings(stock, plus_group)}."


def pooling_settings(stock: Stock, age: int) -> str:
    """The settings that make `age` the plus group, for a remedy to quote."""
    assert stock.fbar_ages is not None
    youngest, oldest = stock.fbar_ages
    settings = f"data.plus_group={age}"
    if oldest > age:  # mean F cannot be over ages that no longer exist
        settings += f" and data.fbar_ages=[{min(youngest, age)},{age}]"
    return settings


def _check_or_trim(fit: Fit, years: Sequence[int]) -> str:
    """The remedy for a fault in these years, which are in order."""
    check = f"Check the catch and surveys of {spans(years)}"
    first_year = fit.data.years[0]
    last_year = fit.data.years[-1]
    middle = (first_year + last_year) / 2
    # Leaving the years out is offered only if they lie at one end, and most of the series remains.
    if years[0] > max(middle, last_year - RECENT_YEARS):
        return f"{check}, or leave them out with data.last_year={years[0] - 1}."
    if years[-1] < middle:
        return f"{check}, or leave them out with data.first_year={years[-1] + 1}."
    return f"{check}."
