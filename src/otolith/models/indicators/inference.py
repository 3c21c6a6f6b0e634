"""Inference that takes more than one fit: the bootstrap over years, and comparisons of models."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from otolith.errors import NotApplicableError
from otolith.models.base import Run
from otolith.models.indicators.adequacy import ChiSquare
from otolith.models.indicators.criteria import criterion
from otolith.models.indicators.estimation import solve
from otolith.models.indicators.inputs import standardise
from otolith.models.indicators.scores import Calibration
from otolith.models.indicators.simulation import from_fit
from otolith.models.indicators.structure import build
from otolith.results import Fit


def bootstrap(fit: Fit, replicates: int, seed: int) -> pd.DataFrame:
    """Percentile intervals from refits to years drawn with replacement, each keeping its date.

    Where years are linked, drawing them would break their order, so the replicates are simulated from the fit.
    """
    sample = standardise(fit.data, fit.model)[0]
    structure, fitted = build(fit.model, fit.data, sample), sample.calibration(fit.model)
    rng, draws = np.random.default_rng(seed), []
    for _ in range(replicates):
        if structure.memory.links_years:
            values = standardise(from_fit(fit, rng).data, fit.model)[0]
            natural = values.centre + values.spread * values.values
            resample = replace(sample, values=(natural - sample.centre) / sample.spread).calibration(fit.model)
        else:
            resample = fitted.rows(rng.integers(len(fitted.years), size=len(fitted.years)))
        try:
            solution = solve(criterion(fit.model, resample), structure, Run(), Calibration.of(fit).vector)
        except np.linalg.LinAlgError:  # too few distinct years were drawn
            continue
        if solution.converged:
            draws.append(structure.natural(solution.vector))
    kept = structure.free & structure.shown
    table = np.array(draws)[:, kept] if len(draws) > 1 else np.full((2, kept.sum()), np.nan)
    low, median, high = np.quantile(table, [0.025, 0.5, 0.975], axis=0)
    return pd.DataFrame(
        {
            "parameter": np.array(structure.names)[kept],
            "estimate": structure.natural(Calibration.of(fit).vector)[kept],
            "median": median,
            "low": low,
            "high": high,
            "replicates": replicates,
            "failed": replicates - len(draws),
        }
    )


def why_not_nested(simpler: Fit, fuller: Fit) -> str:
    """Why the first is not a special case of the second on the same data, or nothing if it is."""
    models = simpler.model, fuller.model
    if not (simpler.converged and fuller.converged):
        return "both fits must have converged"
    if any(model.method != "maximum-likelihood" for model in models):
        return "both must be fitted by maximum likelihood"
    if simpler.data.series() != fuller.data.series() or len({(model.log, model.years) for model in models}) > 1:
        return "both must fit the same indicators, in the same years and on the same scale"
    special_cases = {
        "trend": ["independent"],
        "autoregressive": ["independent"],
        "two-lag": ["independent", "autoregressive"],
    }
    if models[0].abundance not in (models[1].abundance, *special_cases.get(models[1].abundance, [])):
        return f"{models[0].abundance} abundance is not a special case of {models[1].abundance} abundance"
    if models[1].bound_variances and not models[0].bound_variances:
        return "only the fuller model bounds its variances"
    (free, held), (more_free, fewer_held) = _restrictions(simpler), _restrictions(fuller)
    same_scale = simpler.statistics["scaled_by"] == fuller.statistics["scaled_by"]
    if not same_scale or list(simpler.data.series()) != list(fuller.data.series()):
        return "both must list the indicators in the same order and scale by the same one"
    for name in (*free, *held, *fewer_held):
        if name not in more_free and (name in free or held.get(name, 0.0) != fewer_held.get(name, 0.0)):
            return f"the fuller model restricts {name} where the simpler does not"
    return "" if len(more_free) > len(free) else "the fuller model has no more parameters than the simpler"


def _restrictions(fit: Fit) -> tuple[list[str], dict[str, float]]:
    """The names of the free parameters, and the values of the others."""
    structure = build(fit.model, fit.data, standardise(fit.data, fit.model)[0])
    free = np.array(structure.names)[structure.free].tolist()
    return free, {name: estimate.estimate for name, estimate in fit.estimates.items() if name not in free}


def likelihood_ratio(simpler: Fit, fuller: Fit) -> ChiSquare:
    if reason := why_not_nested(simpler, fuller):
        raise NotApplicableError(f"A likelihood-ratio test needs nested models, the simpler first: {reason}.")
    degrees = fuller.statistics["parameters"] - simpler.statistics["parameters"]
    return ChiSquare(max(2 * (fuller.log_likelihood - simpler.log_likelihood), 0.0), degrees)


def comparison(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """A row per fit, tested against the closest earlier one that is a special case of it."""
    rows: list[dict[str, Any]] = []
    for label, fit in fits.items():
        model, statistics = fit.model, fit.statistics
        row = {
            "model": label,
            "indicators": len(fit.data.surveys),
            "log": model.log,
            "abundance": model.abundance,
            "correlated": "; ".join(" & ".join(pair) for pair in model.correlated),
            "status": fit.status if statistics.get("admissible", True) or not fit.converged else "improper",
            **{name: statistics[name] for name in ("chi_square", "degrees_of_freedom", "p_value")},
            "aic": fit.aic,
            "tested_against": "",
            "ratio_chi_square": np.nan,
            "ratio_degrees_of_freedom": np.nan,
            "ratio_p_value": np.nan,
        }
        if nested := [earlier["model"] for earlier in rows if not why_not_nested(fits[earlier["model"]], fit)]:
            closest = max(reversed(nested), key=lambda name: fits[name].statistics["parameters"])
            test = likelihood_ratio(fits[closest], fit)
            row |= {"tested_against": closest, "ratio_p_value": test.p_value}
            row |= {f"ratio_{name}": value for name, value in test._asdict().items()}
        rows.append(row)
    return pd.DataFrame(rows)


def estimates_side_by_side(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """A row per parameter, means aside, and a column per fit."""
    table = pd.DataFrame({label: fit.parameters.estimate for label, fit in fits.items()})
    kinds = ["loading", "error_variance", "error_covariance", "abundance_variance", "trend", "autocorrelation"]
    kinds += ["partial_autocorrelation", "efficiency_trend", "error_autocorrelation"]
    families = {name: facts.family for fit in fits.values() for name, facts in fit.parameter_facts.items()}
    order = [name for kind in kinds for name in table.index if families[name] == kind]
    return table.loc[order].rename_axis("parameter").reset_index()
