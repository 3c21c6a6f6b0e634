"""The items of ICES's acceptance list for surplus production models that one fit can answer by itself."""

import numpy as np

from otolith.results.fit import Fit
from otolith.results.formatting import figure
from otolith.results.terminal import ProductionState

UNDEFINED = (
    "The stochastic Bmsy and Fmsy are undefined: the noise in biomass is so large against the stock's growth that "
    "their formulas turn negative. So there is no status or advice. Add a prior on r or sdb, or set "
    "surplus-production.reference_points=deterministic."
)
RATIOS = {"b_over_bmsy": "B/Bmsy", "f_over_fmsy": "F/Fmsy"}
LARGEST_SD = 1.0
"""Of a year's change in log B or log F, or of an error in logs: a factor of 50 across its 95% range."""
_ADD_PRIORS = "Add what is known from elsewhere as a prior on r or bkfrac, or fix n at 2."

Item = tuple[bool, str, str]
"""Whether it is passed, the finding, and the remedy."""


def own_items(fit: Fit) -> list[Item]:
    """Finite errors, a realistic curve, plausible noise, and narrow enough intervals."""
    assert isinstance(fit.terminal, ProductionState)
    finite = bool(np.isfinite(fit.terminal.covariance).all())
    peak = fit.statistics["bmsy_over_k"]
    return [
        (finite, "All standard errors are finite." if finite else "The fit has no standard errors.", _ADD_PRIORS),
        (
            0.1 <= peak <= 0.9,
            f"The production curve peaks at {peak:.2f} K; 0.1 to 0.9 is realistic.",
            "Fix n at 2, or narrow its prior.",
        ),
        _noise(fit),
        _intervals(fit),
    ]


def _noise(fit: Fit) -> Item:
    """An observation's sd is judged with its usual sd factor, since the factors need not be near 1."""
    sds = {"biomass": fit.estimates["sdb"].estimate, "F": fit.estimates["sdf"].estimate}
    for name, series in fit.observations.items():
        if (used := np.isfinite(series.observed.values)).any():
            sds[f"the errors of {name}"] = float(np.median(np.broadcast_to(series.sd, used.shape)[used]))
    large = [f"{sd:.2f} for {name}" for name, sd in sds.items() if sd > LARGEST_SD]
    text = f"An sd in logs is implausibly large: {', '.join(large)}." if large else "No sd is implausibly large."
    return not large, text, "Look for outliers or a change of units, or leave that series out."


def _intervals(fit: Fit) -> Item:
    if "final_b_over_bmsy" not in fit.statistics:
        return False, "B/Bmsy and F/Fmsy are undefined.", UNDEFINED
    parts, orders = [], []
    for name, label in RATIOS.items():
        low, high = (fit.statistics[f"final_{name}_{end}"] for end in ("low", "high"))
        orders.append(np.floor(np.log10(high)) - np.floor(np.log10(low)))
        parts.append(f"{label} {figure(low, 2)} to {figure(high, 2)}")
    narrow = all(count <= 1 for count in orders)
    extent = "at most one order of magnitude" if narrow else "more than one order of magnitude"
    return narrow, f"The latest intervals span {extent}: {', '.join(parts)}.", _ADD_PRIORS
