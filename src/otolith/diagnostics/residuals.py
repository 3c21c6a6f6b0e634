"""Tests of each fleet's standardised residuals."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import ndtr, stdtr

from otolith.diagnostics.finding import Finding
from otolith.diagnostics.verdict import Check, Level
from otolith.errors import NotApplicableError
from otolith.numerics.arrays import Array
from otolith.results import Exhibit, Fit, Observations

SIGNIFICANCE = 0.05
_MOST_FOR_SHAPIRO = 5000
"""Its p-value is not accurate for more values than this."""
_LARGE_OFFSET = 0.2
"""In logs. A survey that lies this far from its predictions on average points to a stock of another size."""
_TESTS = {
    "bias": ("bias", "Look for a catchability that is held at a wrong value."),
    "serial_correlation": ("serial correlation", "Look for a trend in catchability or misreported catch."),
    "runs": ("long runs of one sign", "Look for a change in the survey or fishery, and leave out the years before it."),
    "normality": ("non-normal residuals", "Look for outliers, or give noisy ages their own variance."),
}
"""By the name of its p-value, the fault that each test finds and the remedy."""


def residual_tests(residuals: Array, fewest: int = 5) -> dict[str, float]:
    """Statistics and two-sided p-values for an array of years by ages. Serial tests run along each age, pooled."""
    from scipy.stats import shapiro  # slow to import, and refits never need it

    values = residuals[np.isfinite(residuals)]
    count = len(values)
    found = {"n": count, **dict.fromkeys(["mean", "sd", "lag_1_correlation", *_TESTS], np.nan)}
    if count < fewest or values.std() < 1e-9:
        return found

    found["mean"] = values.mean()
    found["sd"] = values.std(ddof=1)
    t = found["mean"] / found["sd"] * np.sqrt(count)
    found["bias"] = 2 * stdtr(count - 1, -abs(t))

    centred = residuals - values.mean()
    products = centred[1:] * centred[:-1]
    pairs = np.isfinite(products).sum()
    if pairs:
        found["lag_1_correlation"] = np.nanmean(products) / values.var()
        # Centring gives independent values a correlation of -1/n on average.
        excess = found["lag_1_correlation"] + 1 / count
        found["serial_correlation"] = 2 * ndtr(-abs(excess) * np.sqrt(pairs))

    found["runs"] = _runs_test(residuals)
    found["normality"] = shapiro(values[:_MOST_FOR_SHAPIRO]).pvalue
    return found


def _runs_test(residuals: Array) -> float:
    """The p-value of Wald and Wolfowitz's test, with the runs of one sign counted along each age and added up."""
    surplus = 0.0
    variance = 0.0
    for column in residuals.T:
        is_positive = column[np.isfinite(column)] > 0
        count = len(is_positive)
        if count <= 2:
            continue
        runs = 1 + (is_positive[1:] != is_positive[:-1]).sum()
        expected = 1 + 2 * is_positive.sum() * (~is_positive).sum() / count
        surplus += runs - expected
        variance += (expected - 1) * (expected - 2) / (count - 1)
    if not variance > 0:
        return np.nan
    return 2 * ndtr(-abs(surplus) / np.sqrt(variance))


def examine_residuals(fit: Fit) -> Finding:
    """Each test is at the 5% level over all fleets together (Bonferroni).

    Nearly every real stock has some pattern, and few patterns move the stock size, so they are notes.
    """
    tests = {fleet: residual_tests(table.values) for fleet, table in fit.standardised_residuals().items()}
    if not any(np.isfinite(found["bias"]) for found in tests.values()):
        raise NotApplicableError("There are too few residuals to test.")

    checks = []
    for test, (fault, remedy) in _TESTS.items():
        failing = [fleet for fleet, found in tests.items() if found[test] < SIGNIFICANCE / len(tests)]
        if not failing:
            continue
        size_bias = None
        if test == "bias":
            size_bias = _size_bias({fleet: fit.observations[fleet] for fleet in failing}, fit)
        level = Level.NOTE if size_bias is None else Level.CAUTION
        text = f"Residuals: {fault} in {', '.join(failing)}."
        checks.append(Check(False, text, remedy, name=f"residual_{test}", level=level, size_bias=size_bias))
    if not checks:
        text = "Residuals show no bias, serial correlation, runs or departure from normality."
        checks.append(Check(True, text, name="residuals"))

    kind = "one-step-ahead" if fit.one_step else "standardised"
    caption = f"Tests of the {kind} residuals. The last four columns are p-values."
    if not fit.one_step and fit.model.has_latent_states():
        caption += " Estimated states absorb part of these errors, so the tests are only a rough guide."
    table = pd.DataFrame([{"fleet": fleet, **found} for fleet, found in tests.items()])
    return Finding(
        {"residual_kind": kind, "residual_tests": tests},
        tuple(checks),
        {"residual_tests": Exhibit("Residual tests", table, caption=caption)},
    )


def _size_bias(biased: Mapping[str, Observations], fit: Fit) -> float | None:
    """How far too high the stock is by the survey that lies furthest from its predictions. None if all are near."""
    offsets = []
    for survey in fit.data.surveys:
        if survey.name in biased:
            series = biased[survey.name]
            log_ratios = np.log(series.predicted / series.observed.values)
            offsets.append(float(np.median(log_ratios[np.isfinite(log_ratios)])))
    largest = max(offsets, key=abs, default=0.0)
    if not abs(largest) >= _LARGE_OFFSET:
        return None
    return float(np.expm1(largest))
