"""Tests of each fleet's standardised residuals."""

import numpy as np
import pandas as pd
from scipy.special import ndtr, stdtr

from otolith.diagnostics.finding import Check, Finding
from otolith.errors import NotApplicableError
from otolith.numerics.arrays import Array
from otolith.results import Exhibit, Fit

LEVEL = 0.05
_TESTS = {
    "bias": ("bias", "Look for a catchability that is held at a wrong value."),
    "serial_correlation": (
        "serial correlation",
        "Look for a trend in catchability or misreported catch.",
    ),
    "runs": ("long runs of one sign", "Look for a change in the survey or fishery, and leave out the years before it."),
    "normality": ("non-normal residuals", "Look for outliers, or give noisy ages their own variance."),
}


def residual_tests(residuals: Array, fewest: int = 5) -> dict[str, float]:
    """Statistics and two-sided p-values for an array of years by ages. Serial tests run along each age, pooled."""
    from scipy.stats import shapiro

    values = residuals[np.isfinite(residuals)]
    found = {"n": len(values), **dict.fromkeys(["mean", "sd", "lag_1_correlation", *_TESTS], np.nan)}
    if len(values) < fewest or values.std() < 1e-9:
        return found
    mean, sd = values.mean(), values.std(ddof=1)
    products = (residuals[1:] - mean) * (residuals[:-1] - mean)
    if pairs := np.isfinite(products).sum():
        found["lag_1_correlation"] = correlation = np.nanmean(products) / values.var()
        found["serial_correlation"] = 2 * ndtr(-abs(correlation + 1 / len(values)) * np.sqrt(pairs))
    surplus = variance = 0.0
    for column in residuals.T:  # Wald-Wolfowitz
        signs = column[np.isfinite(column)] > 0
        if (count := len(signs)) > 2:
            expected = 1 + 2 * signs.sum() * (~signs).sum() / count
            surplus += 1 + (signs[1:] != signs[:-1]).sum() - expected
            variance += (expected - 1) * (expected - 2) / (count - 1)
    found["runs"] = 2 * ndtr(-abs(surplus) / np.sqrt(variance)) if variance > 0 else np.nan
    bias = 2 * stdtr(len(values) - 1, -abs(mean) / sd * np.sqrt(len(values)))
    return found | {"mean": mean, "sd": sd, "bias": bias, "normality": shapiro(values[:5000]).pvalue}


def examine_residuals(fit: Fit) -> Finding:
    """Each test is at the 5% level over all fleets together (Bonferroni)."""
    tests = {fleet: residual_tests(table.values) for fleet, table in fit.standardised_residuals().items()}
    if not any(np.isfinite(found["bias"]) for found in tests.values()):
        raise NotApplicableError("There are too few residuals to test.")
    checks = []
    for key, (fault, remedy) in _TESTS.items():
        if failing := [fleet for fleet, found in tests.items() if found[key] < LEVEL / len(tests)]:
            checks.append(Check(False, f"Residuals: {fault} in {', '.join(failing)}.", remedy))
    if not checks:
        checks.append(Check(True, "Residuals show no bias, serial correlation, runs or departure from normality."))
    kind = "one-step-ahead" if fit.one_step else "standardised"
    caption = f"Of the {kind} residuals. The last four columns are p-values."
    if not fit.one_step and fit.model.has_latent_states():
        caption += " Estimated states absorb part of these errors, so the tests are only a rough guide."
    table = pd.DataFrame([{"fleet": fleet, **found} for fleet, found in tests.items()])
    return Finding(
        {"residual_kind": kind, "residual_tests": tests},
        tuple(checks),
        {"residual_tests": Exhibit("Residual tests", table, caption=caption)},
    )
