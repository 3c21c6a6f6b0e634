"""The tables and figures peculiar to this model, after those of the paper."""

import numpy as np
import pandas as pd

from otolith.data import AgeTable
from otolith.models.kalman_em.estimation import Solution
from otolith.models.kalman_em.posterior import Posterior
from otolith.models.kalman_em.structure import slices
from otolith.numerics.arrays import Array
from otolith.numerics.kalman import Gaussian
from otolith.results import Exhibit, Trajectory, correlation_exhibit
from otolith.results.exhibit import by_title, lines_of
from otolith.results.trajectory import QUANTITIES


def exhibits(solution: Solution, posterior: Posterior) -> dict[str, Exhibit]:
    likelihood, stock = solution.likelihood, solution.likelihood.inputs.stock
    shown = {}
    if likelihood.settings.method == "em":
        shown["predicted_filtered_smoothed"] = _side_by_side(posterior)
        shown |= _covariance_tables(posterior)
        shown["convergence"] = Exhibit(
            "Progress of the EM algorithm",
            pd.DataFrame({"cycle": range(len(solution.history)), "estimate": solution.history}),
            "lines",
            "The objective after each accelerated cycle, and lastly after the quasi-Newton finish.",
        )
    if likelihood.structure.decomposed:
        shown["recruitment_components"] = _components(posterior)
    if likelihood.inputs.mode:
        rate = _line(posterior, posterior["exploitation"][:, 0], posterior.se("exploitation")[:, 0])
        caption = "The modelled share of the numbers on 1 January that is caught, at the most exploited age."
        shown["exploitation"] = Exhibit("Exploitation rate", rate[rate.year.isin(stock.catch.years)], "lines", caption)
    if len(solution.orders) > 1:
        shown["orders"] = _orders(solution)
    if len(solution.starts) > 1:
        rows = [(i + 1, end.value, end.converged) for i, end in enumerate(solution.starts)]
        table = pd.DataFrame(rows, columns=["start", "objective", "converged"])
        shown["starts"] = Exhibit("Starting points", table, caption="Equal objectives suggest a single optimum.")
    errors = AgeTable(stock.years[0], stock.ages[0], posterior.se("numbers")).frame().rename(columns=str)
    shown["numbers_se"] = Exhibit(
        "Standard errors of the numbers", errors.rename_axis(columns=None).reset_index(), "file"
    )
    shown["parameter_correlations"] = correlation_exhibit(posterior.names, posterior.parameter_covariance)
    return shown


def _line(posterior: Posterior, estimate: Array, se: Array | float = np.nan, **labels: str) -> pd.DataFrame:
    first_year = posterior.likelihood.inputs.stock.years[0]
    return Trajectory.normal(first_year, estimate, se).frame().assign(**labels).reset_index(drop=True)


def _side_by_side(posterior: Posterior) -> Exhibit:
    estimates = {
        "predicted": posterior.forward.predicted,
        "filtered": posterior.forward.filtered,
        "smoothed": Gaussian(*posterior.smoothed[:2]),
    }
    adults = "ssb" if np.isfinite(posterior["ssb"]).any() else "abundance"
    lines = [
        _line(posterior, *posterior.given_parameters(states, quantity), series=name, panel=QUANTITIES[quantity])
        for quantity in ("recruitment", adults)
        for name, states in estimates.items()
    ]
    return Exhibit(
        "Predicted, filtered and smoothed estimates",
        pd.concat(lines, ignore_index=True),
        "lines",
        "Predicted estimates use the observations before each year, filtered ones add that year's, and smoothed ones "
        "use all. Only the smoothed are the assessment. These intervals take the parameters as known.",
        panel_quantities=by_title(["recruitment", adults]),
    )


def _covariance_tables(posterior: Posterior) -> dict[str, Exhibit]:
    """The paper's Tables 1 and 2."""
    likelihood, ages = posterior.likelihood, posterior.likelihood.inputs.stock.ages
    correlations = {
        (block.process, int(block.terms[0])): block.correlation(posterior.values) for block in likelihood.full
    }

    def triangle(process: bool, terms: list[int], labels: list[str], sd: Array) -> pd.DataFrame:
        matrix = correlations.get((process, terms[0]), np.eye(len(terms))).copy()
        matrix[np.tril_indices(len(terms))] = np.nan
        np.fill_diagonal(matrix, (sd[:, terms] ** 2).mean(axis=0))
        table = pd.DataFrame(matrix, columns=labels)
        table.insert(0, "age", labels)
        return table

    process = triangle(True, list(range(len(ages))), [str(age) for age in ages], posterior.process_noise)
    blocks = []
    for terms in likelihood.structure.sources:
        columns = [likelihood.inputs.columns[j] for j in terms]
        labels = ["all" if column.age is None else str(column.age) for column in columns]
        blocks.append(triangle(False, terms, labels, posterior.noise).assign(source=columns[0].source))
    observation = pd.concat(blocks, ignore_index=True)
    order = [label for label in ("source", "age", *map(str, ages), "all") if label in observation]
    caption = "Variances, averaged over the years, are on the diagonal and correlations above it."
    caption += "" if likelihood.full else " The correlations are assumed to be zero."
    return {
        "process_covariance": Exhibit("Process errors (Q)", process, caption=caption),
        "observation_covariance": Exhibit("Observation errors (R)", observation[order], caption=caption),
    }


def _components(posterior: Posterior) -> Exhibit:
    """Eq. 30. The state holds each term a year before it acts."""
    likelihood, states = posterior.likelihood, posterior.smoothed.mean[:-1]
    where, parameters = slices(likelihood.structure.states), posterior.given[0][0]
    terms = {
        name: states[:, where[name].start]
        for name in ("trend", "seasonal", "irregular")
        if likelihood.structure.states[name]
    }
    if likelihood.structure.parameters["mean_recruitment"]:
        terms["mean"] = np.full(len(states), parameters[likelihood.slots["mean_recruitment"]][0])
    effects = parameters[likelihood.slots["recruitment_effect"]]
    for name, effect, values in zip(likelihood.settings.covariates, effects, likelihood.inputs.covariates, strict=True):
        terms[f"effect of {name}"] = effect * values[1:]
    years = zip(states, *posterior.given, strict=False)
    expected = np.array([likelihood.traces.year.means(*year)[2][0] for year in years])
    if likelihood.structure.stock_recruit != "none":
        terms["stock-recruit"] = expected - sum(terms.values())
    terms["white noise"] = posterior["recruitment"][1:, 0] - expected
    lines = [_line(posterior, np.append(np.nan, values), series=name) for name, values in terms.items()]
    table = pd.concat(lines, ignore_index=True)[["year", "estimate", "series"]]
    return lines_of(
        "recruitment", "Components of recruitment", table, "The smoothed terms, which add up to recruitment."
    )


def _orders(solution: Solution) -> Exhibit:
    least = min(order.aic for order in solution.orders)
    rows = [(*choice[:2], np.nan, np.nan, np.nan, False) for choice in solution.untried]
    for order in solution.orders:
        end = order.minimum
        rows.append((*order.likelihood.choice[:2], end.value, len(end.x), order.aic - least, end.converged))
    columns = ["recruitment_order", "exploitation_order", "objective", "parameters", "delta_aic", "converged"]
    table = pd.DataFrame(sorted(rows), columns=columns)
    if solution.likelihood.inputs.mode != "smooth":
        table = table.drop(columns="exploitation_order")
    caption = "The converged fit with the least AIC is kept."
    if solution.untried:
        caption += " Orders without an objective were not tried, as a lower one had already made AIC 10 worse."
    return Exhibit("Order of the smoothness priors", table, caption=caption)
