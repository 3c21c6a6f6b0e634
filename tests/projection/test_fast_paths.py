"""The two projections that keep their own stepping for speed, each against the `Population` of its kind."""

from dataclasses import replace

import numpy as np
import pytest
from pinned_cases import fitted

from otolith.biology.production import Production
from otolith.projection.by_age import AgePopulation, AgeYear, Biology, Layout, Recruitment
from otolith.projection.by_production import ProductionPopulation, ProductionYear, seasonal_factors
from otolith.projection.delta_method import CURVE, LOG_B, SEASONS, advanced, uncertain, values_of, with_f
from otolith.projection.harvest_rule import HarvestRule
from otolith.projection.population import EveryYear, from_year
from otolith.projection.stock_recruit import Pairs
from otolith.reference_points.long_term.conditions import BiologyYears, Conditions, SelectivityYears
from otolith.reference_points.long_term.noise import AdviceError
from otolith.reference_points.long_term.recruitment import ReplicateCurves
from otolith.reference_points.long_term.simulation import YEARS, YEARS_KEPT, Future, Simulation


@pytest.mark.parametrize("lag", [0, 1, 2])
@pytest.mark.parametrize("btrigger", [0.0, 900.0])
def test_the_long_term_simulation_is_an_age_population(lag, btrigger):
    """Both get the same recruitment deviations and errors in F, and have forgotten their starts by the kept years."""
    count, rng = 30, np.random.default_rng(0)
    m, weight = np.array([[0.6, 0.4, 0.3, 0.3, 0.3]]), np.array([[0.1, 0.4, 0.8, 1.2, 1.5]])
    maturity, selectivity = np.array([[0, 0.5, 1, 1, 1.0]]), np.array([[0.2, 0.7, 1, 1, 1.0]])
    none, whole = np.zeros((1, 5)), np.ones((1, 5))
    conditions = Conditions(
        BiologyYears(m, maturity, weight, 1.1 * weight, 1.1 * weight, 0.25 * whole),
        SelectivityYears(selectivity, whole, none),
    )
    each = np.ones(count)
    curves = ReplicateCurves(np.full(count, "beverton-holt"), 8 * each, 0.008 * each, 0.5 * each, 0.4 * each)
    future, error = Future.draw(conditions, count, rng), AdviceError()
    pairs = Pairs(np.arange(3), np.full(3, 500.0), np.full(3, 800.0), lag)
    fast = Simulation(conditions, pairs, curves, future).run([0.4], error, btrigger)

    biology = Biology(m, maturity * weight, none, 0.25 * whole, 1.1 * weight[None], 1.1 * weight[None], whole[None])
    spawners = dict.fromkeys(range(1, lag), 500 * each)
    numbers, layout = np.full((count, 5), 300.0), Layout(True, np.array([0, 0, 1.0, 0, 0]))
    state = AgeYear(lag, numbers, selectivity[None], biology, layout, each, each, spawners)
    recruitment = Recruitment(from_year(0, curves.deviations(future.recruitment)), curves.median, lag)
    population = AgePopulation(state, EveryYear(biology), EveryYear(selectivity[None]), recruitment, False)
    rule, f_errors, kept = HarvestRule(0.4, btrigger), error.f_factors(future.f_error), []
    while state.year < YEARS:
        f = rule.f * rule.share(state.size(0 * each)) * f_errors[state.year]
        kept.append([state.size(f), state.catch(f)])
        state = population.advance(state, f)
    ssb, catch = np.array(kept[-YEARS_KEPT:]).transpose(1, 0, 2)
    assert (np.mean(ssb < 900) > 0.2) and (np.mean(ssb > 900) > 0.02 or not btrigger)
    for level in (0.05, 0.5, 0.95):
        rank = int(level * ssb.size)
        assert fast.quantile("ssb", level)[0] == pytest.approx(np.sort(ssb.ravel())[rank], rel=1e-4)
        assert fast.quantile("yield", level)[0] == pytest.approx(np.sort(catch.ravel())[rank], rel=1e-4)


@pytest.mark.parametrize("seasons", [(0, 0, 0), (0.8, -0.5, 0.3)])
def test_the_delta_method_gives_the_median_and_spread_of_a_production_population(seasons):
    """The errors are made small enough for a straight line to stand for the curve."""
    terminal = fitted("production").terminal
    mean = terminal.mean.copy()
    mean[SEASONS] = seasons
    state = with_f(replace(terminal, mean=mean, covariance=terminal.covariance / 25, f_sd=0.0), 0.5)
    rng, count = np.random.default_rng(0), 5000
    drawn = rng.multivariate_normal(state.mean, state.covariance, count, method="eigh").T
    curve, f = Production(*drawn[CURVE]), values_of(state, drawn).f
    noise = from_year(1968, rng.normal(size=(4, 16, count)) * np.exp(curve.log_sd) / 4)
    year = ProductionYear(1968, drawn[LOG_B], curve, seasonal_factors(drawn[SEASONS], 1 / 16), noise[1968], f, f)
    population = ProductionPopulation(year, noise)
    for _ in range(3):
        state, catch = advanced(state, 1.0)
        catches, year = year.catch(f), population.advance(year, f)
        biomass = uncertain(state, lambda values: values.biomass)
        for by_formula, draws in ((catch, catches), (biomass, year.size(f))):
            assert by_formula.median == pytest.approx(np.median(draws), rel=0.01)
            assert by_formula.log_se == pytest.approx(np.log(draws).std(), rel=0.04)
