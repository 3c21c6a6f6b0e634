"""From a fit to the arrays of the long-term simulation."""

from dataclasses import replace

import numpy as np

from otolith.biology.catch import baranov_catch
from otolith.errors import NotApplicableError, spans
from otolith.numerics.arrays import Array
from otolith.projection.history import History, Years
from otolith.projection.stock_recruit import FEWEST_PAIRS, Pairs
from otolith.reference_points.long_term.conditions import BiologyYears, Conditions, SelectivityYears, with_gaps_filled
from otolith.reference_points.long_term.noise import AdviceError
from otolith.reference_points.settings import PointSettings

_MID_YEAR = 0.5


def spawns_late(history: History) -> bool:
    """Whether over half of the year's natural mortality comes before spawning."""
    share_before_spawning = history.mean("m_before_spawning", history.fished_years[-1:])
    return bool(share_before_spawning.max() > _MID_YEAR)


def _recruitment_lag(history: History, settings: PointSettings) -> int:
    """The years from spawning to recruitment."""
    if settings.recruit_lag is not None:
        return settings.recruit_lag
    first_age = history.stock.ages[0]
    if first_age == 0 and spawns_late(history):
        return 1  # fish of age 0 on 1 January cannot come from a spawning late in that year
    return first_age


def all_pairs(history: History, lag: int) -> Pairs:
    """Every stock-recruit pair. Recruits after the last catch are left out, as little is known of them."""
    recruitment = history.fit.trajectories["recruitment"]
    recruitment_years = range(recruitment.first_year, history.stock.caught_years[-1] + 1)
    spawning_years = range(recruitment_years.start - lag, recruitment_years.stop - lag)
    spawners = history.fit.trajectories["ssb"].on(spawning_years)
    recruits = recruitment.on(recruitment_years)
    is_known = (spawners > 0) & (recruits > 0)
    return Pairs(np.array(spawning_years)[is_known], spawners[is_known], recruits[is_known], lag)


def pairs_of(history: History, settings: PointSettings) -> Pairs:
    """The stock-recruit pairs of the years that the settings choose."""
    pairs = all_pairs(history, _recruitment_lag(history, settings))
    is_chosen = ~np.isin(pairs.years, settings.stock_recruit_excluded)
    if settings.stock_recruit_years is not None:
        first, last = settings.stock_recruit_years
        is_chosen &= (pairs.years >= first) & (pairs.years <= last)
    # A short series still gets its other points. Only a choice that makes it too short is refused.
    if is_chosen.sum() < FEWEST_PAIRS <= len(pairs.years):
        raise NotApplicableError(
            f"advice.stock_recruit_years and stock_recruit_excluded leave {is_chosen.sum()} stock-recruit pairs, and "
            f"{FEWEST_PAIRS} are needed. There are pairs for spawning in {spans(pairs.years)}."
        )
    return Pairs(pairs.years[is_chosen], pairs.spawners[is_chosen], pairs.recruits[is_chosen], pairs.lag)


def advice_error(settings: PointSettings) -> AdviceError:
    return AdviceError(f_cv=settings.msy_f_cv, f_phi=settings.msy_f_phi, ssb_cv=settings.msy_ssb_cv)


def resampled_years(history: History, settings: PointSettings) -> tuple[list[int], list[int]]:
    """The years from which a simulation draws its biology, and those from which it draws its selectivity."""
    years = history.fished_years
    ssb = history.fit.trajectories["ssb"]
    with_biology = [year for year in years if ssb.at(year) > 0]
    # A year without fishing has no selectivity.
    mean_f = history.f.on(years) @ history.fbar_weights
    with_selectivity = np.compress(mean_f > 0, years).tolist()
    return (
        _chosen_years(with_biology, settings.msy_biology_years, "msy_biology_years"),
        _chosen_years(with_selectivity, settings.msy_selectivity_years, "msy_selectivity_years"),
    )


def _chosen_years(available: list[int], choice: int | tuple[int, int], setting: str) -> list[int]:
    """That many of the last available years, or those from a first year to a last."""
    if isinstance(choice, int):
        return available[-choice:]
    first, last = choice
    years = [year for year in available if first <= year <= last]
    if not years:
        raise NotApplicableError(
            f"advice.{setting} is {first}-{last}, but none of those years can be used. Choose from {spans(available)}."
        )
    return years


def conditions_of(history: History, settings: PointSettings) -> Conditions:
    """The biology and selectivity that a simulation of this fit draws from."""
    biology_years, selectivity_years = resampled_years(history, settings)
    history.refuse_unusable(biology_years)
    biology = _biology(history, biology_years, selectivity_years)
    fishery = _fishery(history, selectivity_years)
    if not history.has_discards(selectivity_years):
        biology = replace(biology, landing_weight=biology.catch_weight)
    if "biology" in settings.msy_averaged:
        biology = biology.averaged()
    if "selectivity" in settings.msy_averaged:
        fishery = fishery.averaged(_catch_numbers(history, selectivity_years))
    return Conditions(biology, fishery, history.stock.plus_group)


def _biology(history: History, years: Years, selectivity_years: Years) -> BiologyYears:
    history.yield_weights(years)  # refuses an age that was fished and never weighed
    if history.fleets:
        catch_weight, landing_weight = _weights_over_fleets(history, years, selectivity_years)
    else:
        catch_weight = history.filled("catch_weight", years)
        landing_weight = history.filled("landing_weight", years)
    return BiologyYears(
        natural_mortality=history.filled("natural_mortality", years),
        maturity=history.filled("maturity", years),
        stock_weight=history.filled("stock_weight", years),
        catch_weight=catch_weight,
        landing_weight=landing_weight,
        m_before_spawning=history.filled("m_before_spawning", years),
    )


def _weights_over_fleets(history: History, years: Years, selectivity_years: Years) -> tuple[Array, Array]:
    """By year and age, the weight of a fish that is caught, and of its landed part.

    The simulation has one fishery, so the fleets keep their mean shares of F and their mean rates of discarding.
    """
    caught = np.zeros((len(years), len(history.stock.ages)))
    landed = np.zeros_like(caught)
    for fleet, share in zip(history.fleets, history.fleet_shares(selectivity_years), strict=True):
        landed_fraction = history.mean("landed_fraction", selectivity_years, fleet)
        caught += share * history.filled("catch_weight", years, fleet)
        landed += share * landed_fraction * history.filled("landing_weight", years, fleet)
    return caught, landed


def _fishery(history: History, years: Years) -> SelectivityYears:
    f = history.f.on(years)
    mean_f = f @ history.fbar_weights
    if history.fleets:
        landed_fraction = np.ones_like(f)  # their discarding is already in the landing weights
    else:
        # A catch whose fate is unknown counts as landed.
        landed_fraction = np.nan_to_num(history.values("landed_fraction", years), nan=1.0)
    return SelectivityYears(
        selectivity=f / mean_f[:, None],
        landed_fraction=landed_fraction,
        f_before_spawning=with_gaps_filled(history.stock.at("f_before_spawning", years, gaps=True)),
    )


def _catch_numbers(history: History, years: Years) -> Array:
    """By year and age, the number of fish that the fit says were caught."""
    assert history.fit.numbers_at_age is not None
    numbers = history.fit.numbers_at_age.on(years)
    catch = baranov_catch(numbers, history.f.on(years), history.filled("natural_mortality", years))
    return np.nan_to_num(catch)
