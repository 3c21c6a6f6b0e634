"""Setting priors beside the estimates that they led to."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from otolith.numerics.arrays import Z95
from otolith.numerics.priors import Prior, by_member, prior_nll
from otolith.results.exhibit import Exhibit
from otolith.results.fit import Fit

MOST_PANELS = 16
"""The figure shows the first so many priors. The table has them all."""

PriorAndEstimate = tuple[str, Prior, float, float]
"""A quantity's name, its prior, and its estimate and standard error on that prior's scale."""


@np.errstate(all="ignore")
def beside_priors(fit: Fit, priors: Mapping[str, Any]) -> Fit:
    """The fit with each parameter's prior set against its estimate, and a warning of any prior that does nothing.

    Args:
        priors: the model's setting of that name, by parameter or by family.
    """
    families = {name: facts.family for name, facts in fit.parameter_facts.items()}
    rows: list[PriorAndEstimate] = []
    warnings = []
    for name, prior in by_member(priors, families).items():
        estimate, se = fit.estimates[name]
        # A parameter also lacks a standard error if it is on a bound, or if the fit failed.
        was_estimated = se > 0 or name in fit.at_bound or not fit.at_optimum
        if was_estimated and prior.in_logs:
            rows.append((name, prior, np.log(estimate), se / estimate))
        elif was_estimated:
            rows.append((name, prior, estimate, se))
        elif name in priors:  # a prior for a whole family may well pass over one of its members
            warnings.append(f"'{name}' is held at {estimate:.4g} and not estimated, so its prior has no effect.")
    if not rows and not warnings:
        return fit
    return replace(fit, exhibits={**fit.exhibits, **prior_exhibits(rows)}, warnings=(*fit.warnings, *warnings))


def prior_exhibits(rows: Sequence[PriorAndEstimate]) -> dict[str, Exhibit]:
    """A figure and a table that set each prior beside its estimate. There are none without a prior."""
    if not rows:
        return {}
    return {"priors": _densities(rows[:MOST_PANELS]), "prior_summary": _summary(rows)}


def _densities(rows: Sequence[PriorAndEstimate]) -> Exhibit:
    """A panel for each quantity, with the normal densities of its prior and of its estimate."""
    standard_scores = np.linspace(-3.5, 3.5, 57)
    points = []
    for name, prior, estimate, se in rows:
        panel = f"log {name}" if prior.in_logs else name
        curves = {"Prior": prior.normal}
        if se > 0:
            curves["Estimate"] = (estimate, se)
        # Each curve adds its own points, so that a narrow one is drawn smoothly beside a wide one.
        values = np.sort(np.concatenate([mean + sd * standard_scores for mean, sd in curves.values()]))
        for series, (mean, sd) in curves.items():
            densities = np.exp(-prior_nll(values, mean, sd))
            points += [(value, density, series, panel) for value, density in zip(values, densities, strict=True)]
    table = pd.DataFrame(points, columns=["value", "estimate", "series", "panel"])
    caption = "Densities. Where an estimate's curve lies on its prior's, the data have added nothing."
    return Exhibit("Priors and estimates", table, "lines", caption)


def _summary(rows: Sequence[PriorAndEstimate]) -> Exhibit:
    """How far the data have moved each quantity from its prior, and how much they have narrowed it."""
    lines = []
    for name, prior, estimate, se in rows:
        prior_mean, prior_sd = prior.normal
        shift = (estimate - prior_mean) / prior_sd
        narrowing = se / prior_sd
        estimate_and_interval = np.array([estimate, estimate - Z95 * se, estimate + Z95 * se])
        if prior.in_logs:
            estimate_and_interval = np.exp(estimate_and_interval)
        lines.append((name, str(prior), *estimate_and_interval, shift, narrowing))
    table = pd.DataFrame(lines, columns=["quantity", "prior", "estimate", "low", "high", "shift", "narrowing"])
    caption = (
        "With 95% intervals. Shift is the estimate's distance from the prior's centre, in the prior's sds; beyond 2 "
        "the data contradict it. Narrowing is the standard error over the prior's sd; near 1 the prior decides."
    )
    return Exhibit("What the data add to each prior", table, "table", caption)
