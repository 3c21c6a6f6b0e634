"""From a fit to the arrays of the long-term simulation."""

from dataclasses import replace

import numpy as np

from otolith.biology.catch import baranov_catch
from otolith.data import Fleet
from otolith.errors import NotApplicableError, spans
from otolith.numerics.arrays import Array
from otolith.projection.history import History
from otolith.projection.stock_recruit import FEWEST_PAIRS, Pairs
from otolith.reference_points.long_term.conditions import BiologyYears, Conditions, SelectivityYears, with_gaps_filled
from otolith.reference_points.long_term.noise import AdviceError
from otolith.reference_points.settings import PointSettings


def spawns_late(history: History) -> bool:
    """Whether over half of the year's natural mortality comes before spawning."""
    return bool(history.mean("m_before_spawning", history.fished_years[-1:]).max() > 0.5)


def pairs_of(history: History, settings: PointSettings) -> Pairs:
    """Recruits after the last catch are left out, as little is known of them."""
    lag = settings.recruit_lag
    if lag is None:  # fish of age 0 on 1 January cannot come from a spawning late in that year
        lag = history.stock.ages[0] or int(spawns_late(history))
    recruitment, ssb = history.fit.trajectories["recruitment"], history.fit.trajectories["ssb"]
    recruited = range(recruitment.first_year, history.stock.caught_years[-1] + 1)
    spawned = range(recruited.start - lag, recruited.stop - lag)
    years, spawners, recruits = np.array(spawned), ssb.on(spawned), recruitment.on(recruited)
    known = (spawners > 0) & (recruits > 0)
    first, last = settings.stock_recruit_years or (-np.inf, np.inf)
    kept = known & (years >= first) & (years <= last) & ~np.isin(years, settings.stock_recruit_excluded)
    if kept.sum() < FEWEST_PAIRS <= known.sum():
        raise NotApplicableError(
            f"advice.stock_recruit_years and stock_recruit_excluded leave {kept.sum()} stock-recruit pairs, and "
            f"{FEWEST_PAIRS} are needed. There are pairs for spawning in {spans(years[known])}."
        )
    return Pairs(years[kept], spawners[kept], recruits[kept], lag)


def advice_error(settings: PointSettings) -> AdviceError:
    return AdviceError(settings.msy_f_cv, settings.msy_f_phi, settings.msy_ssb_cv)


def resampled_years(history: History, settings: PointSettings) -> tuple[list[int], list[int]]:
    """Those of biology, and of selectivity. A year without fishing has no selectivity."""
    ssb, years = history.fit.trajectories["ssb"], history.fished_years
    with_biology = [year for year in years if ssb.at(year) > 0]
    with_fishing = np.array(years)[history.f.on(years) @ history.fbar_weights > 0].tolist()
    return (
        _chosen(with_biology, settings.msy_biology_years, "msy_biology_years"),
        _chosen(with_fishing, settings.msy_selectivity_years, "msy_selectivity_years"),
    )


def _chosen(available: list[int], choice: int | tuple[int, int], setting: str) -> list[int]:
    if isinstance(choice, int):
        return available[-choice:]
    years = [year for year in available if choice[0] <= year <= choice[1]]
    if not years:
        raise NotApplicableError(f"advice.{setting} holds none of the years that it can use: {spans(available)}.")
    return years


def conditions_of(history: History, settings: PointSettings) -> Conditions:
    """Without discards, the landing weights are the catch weights."""
    stock, (years, fished) = history.stock, resampled_years(history, settings)
    history.refuse_unusable(years)
    f = history.f.on(fished)
    caught, landed, fraction = _catch_tables(history, years, fished)
    biology = BiologyYears(
        natural_mortality=history.filled("natural_mortality", years),
        maturity=history.filled("maturity", years),
        stock_weight=history.filled("stock_weight", years),
        catch_weight=caught,
        landing_weight=landed,
        m_before_spawning=history.filled("m_before_spawning", years),
    )
    f_before = with_gaps_filled(stock.at("f_before_spawning", fished, gaps=True))
    fraction = np.nan_to_num(fraction, nan=1.0)  # a catch whose fate is unknown counts as landed
    fishery = SelectivityYears(f / (f @ history.fbar_weights)[:, None], fraction, f_before)
    if not history.has_discards(fished):
        biology = replace(biology, landing_weight=biology.catch_weight)
    if "biology" in settings.msy_averaged:
        biology = biology.averaged()
    if "selectivity" in settings.msy_averaged:
        assert history.fit.numbers_at_age is not None
        numbers = history.fit.numbers_at_age.on(fished)
        fishery = fishery.averaged(
            np.nan_to_num(baranov_catch(numbers, f, history.filled("natural_mortality", fished)))
        )
    return Conditions(biology, fishery, stock.plus_group)


def _catch_tables(history: History, years: list[int], fished: list[int]) -> tuple[Array, Array, Array]:
    """Catch and landing weights in the `years` of biology, and the landed fraction in the `fished` years.

    Fleets that the model kept apart keep their mean shares of F, and their discarding goes into the landing weights.
    """
    history.yield_weights(years)  # refuses an age that was fished and never weighed

    def weights(kind: str, fleet: Fleet | None = None) -> Array:
        return history.filled(kind, years, fleet)

    if not history.fleets:
        return weights("catch_weight"), weights("landing_weight"), history.values("landed_fraction", fished)
    caught, landed = np.zeros((2, len(years), len(history.stock.ages)))
    for fleet, share in zip(history.fleets, history.fleet_shares(fished), strict=True):
        caught += share * weights("catch_weight", fleet)
        landed += share * history.mean("landed_fraction", fished, fleet) * weights("landing_weight", fleet)
    return caught, landed, np.ones((len(fished), len(history.stock.ages)))
