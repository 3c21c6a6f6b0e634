"""Every extension's density at SAM's estimates, which needs no fit."""

import numpy as np
import pandas as pd
import pytest
from extension_cases import CASES, load_case
from reference import reference

from otolith.models.state_space import fisheries, processes
from otolith.models.state_space.equations import density_for
from otolith.models.state_space.inputs import yearly_inputs
from otolith.models.state_space.structure import build_structure

PARTS = {
    "log_n": "logN",
    "log_f": "logF",
    "stock_weight": "logSW",
    "catch_weight": "logCW",
    "maturity": "logitMO",
    "natural_mortality": "logNM",
    "components": "logP",
}
HALF_LOG_2PI = np.log(2 * np.pi) / 2


def at_sams_states(case, stock):
    """The density of these data, SAM's states, and how many of Otolith's states SAM does not have."""
    structure = build_structure(case.model, stock, strict=True)
    density, inputs = density_for(structure), yearly_inputs(structure, case.model, stock)
    table, states = pd.read_csv(case.expected / "states.csv"), np.full((len(stock.years), structure.size), np.nan)
    for part, place in structure.places.items():
        own = table[(table.name == PARTS.get(part)) & table.year.isin(stock.years)]
        states[own.year - stock.years[0], place.start + own["index"]] = own.estimate
    marginal = density.engine.marginal(inputs, density.further_terms(stock, inputs))
    return density, marginal, np.nan_to_num(states).ravel(), int(np.isnan(states).sum())


def completed(case):
    """The stock with SAM's estimates of its missing observations as data."""
    apart, table = case.model.catch_fleets == "apart", pd.read_csv(case.expected / "states.csv")
    series = fisheries.series(case.stock, apart)
    for number, (name, own) in enumerate(list(series.items()), 1):
        missing, values = table[table.name == f"missing_{number}"], own.values.copy()
        columns = missing["index"] + case.stock.ages[0] - own.first_age if own.by_age else 0
        values[missing.year - own.first_year, columns] = np.exp(missing.estimate)
        series[name] = own.with_values(values)
    return fisheries.with_series(case.stock, series, apart)


def years_beyond(case, density):
    """What the last years of SAM's fields add at their mode. Otolith has integrated them out."""
    p, total = case.estimates, 0.0
    for process in density.structure.processes:
        count = processes.data_years(process, case.stock)[-1] + 10 - case.stock.years[-1]
        ages, strengths = len(process.means), [p[name] for name in process.links]
        step = strengths[0] * np.eye(ages) + strengths[1] * np.eye(ages, k=-1)
        step[-1, -1] += sum(strengths[2:])
        links = np.kron(np.eye(count + 1, k=-1), step)
        links += links.T
        precision = (np.diag(1 + links.sum(axis=1)) - links)[ages:, ages:] / p[process.sd] ** 2
        total += count * ages * HALF_LOG_2PI - np.linalg.slogdet(precision)[1] / 2
    return total


@pytest.mark.parametrize("name", CASES)
def test_the_joint_and_marginal_densities_are_sams(name, tmp_path):
    case = load_case(reference(), name, tmp_path)
    density, marginal, states, _ = at_sams_states(case, case.stock)
    mode = marginal.mode(case.theta, states)
    assert mode.nll == pytest.approx(case.answers["nll"], abs=1e-4)
    density, marginal, states, unused = at_sams_states(case, completed(case))
    if name == "nscodbiopro":  # its M has an SD of 4e-8, and the file rounds the states by a hundredth of that
        states = mode.states
    joint = marginal.joint(states, case.theta)[0] - unused * HALF_LOG_2PI + years_beyond(case, density)
    assert joint == pytest.approx(case.answers["joint_nll_at_mode"], abs=1e-4)


def test_residuals_under_a_strong_variance_link_do_not_follow_a_false_minimum(tmp_path):
    case = load_case(reference(), "neaHaddockPredVar", tmp_path)
    residuals = case.model.replace(fixed=case.estimates).fit(case.stock).residuals
    assert residuals.residual[residuals.year > 1951].std(skipna=False) < 1.5
