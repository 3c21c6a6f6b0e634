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


@np.errstate(all="ignore")
def beside_priors(fit: Fit, priors: Mapping[str, Any]) -> Fit:
    """The fit with each parameter's prior set against its estimate, and a warning of any prior that does nothing."""
    rows, idle = [], []
    families = {name: facts.family for name, facts in fit.parameter_facts.items()}
    for name, prior in by_member(priors, families).items():
        estimate, se = fit.estimates[name]
        if se > 0 or name in fit.at_bound or not fit.at_optimum:
            rows.append(
                (name, prior, np.log(estimate), se / estimate) if prior.in_logs else (name, prior, estimate, se)
            )
        elif name in priors:
            idle.append(f"'{name}' is held at {estimate:.4g} and not estimated, so its prior has no effect.")
    if not (rows or idle):
        return fit
    return replace(fit, exhibits={**fit.exhibits, **prior_exhibits(rows)}, warnings=(*fit.warnings, *idle))


def prior_exhibits(rows: Sequence[tuple[str, Prior, float, float]]) -> dict[str, Exhibit]:
    """Each row has a name, its prior, and the estimate and its standard error on that prior's scale."""
    if not rows:
        return {}
    summary, curves = [], []
    for name, prior, estimate, se in rows:
        (mean, sd), natural = prior.normal, np.exp if prior.in_logs else np.asarray
        ends = natural(estimate + Z95 * se * np.array([-1, 1]))
        summary.append((name, str(prior), float(natural(estimate)), *ends, (estimate - mean) / sd, se / sd))
        normals = {"Prior": (mean, sd)} | ({"Estimate": (estimate, se)} if se > 0 else {})
        x = np.sort(
            np.concatenate([centre + spread * np.linspace(-3.5, 3.5, 57) for centre, spread in normals.values()])
        )
        panel = f"log {name}" if prior.in_logs else name
        for label, normal in normals.items() if len(summary) <= MOST_PANELS else ():
            curves += [(*point, label, panel) for point in zip(x, np.exp(-prior_nll(x, *normal)), strict=True)]
    densities = pd.DataFrame(curves, columns=["value", "estimate", "series", "panel"])
    table = pd.DataFrame(summary, columns=["quantity", "prior", "estimate", "low", "high", "shift", "narrowing"])
    figure = "Densities. Where an estimate's curve lies on its prior's, the data have added nothing."
    words = (
        "With 95% intervals. Shift is the estimate's distance from the prior's centre, in the prior's sds; beyond 2 "
        "the data contradict it. Narrowing is the standard error over the prior's sd; near 1 the prior decides."
    )
    return {
        "priors": Exhibit("Priors and estimates", densities, "lines", figure),
        "prior_summary": Exhibit("What the data add to each prior", table, "table", words),
    }
