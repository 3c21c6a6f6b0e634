"""What the anchored form must own up to: its scale is assumed, and its deviations need not be mortality."""

from dataclasses import replace

import numpy as np

from otolith.data import Stock
from otolith.errors import spans
from otolith.models.variable_mortality.anchored.density import RATIO, RATIO_SD, WALL_WIDTH
from otolith.models.variable_mortality.anchored.inputs import Inputs
from otolith.models.variable_mortality.anchored.outputs import quantities
from otolith.models.variable_mortality.anchored.window import population
from otolith.models.variable_mortality.equations import M
from otolith.numerics.laplace.fit import LaplaceFit
from otolith.results import Fit
from otolith.results.plausibility import Fault, failing

SCALE_FROM = "an assumed F at the oldest ages"
_SAME_TREND, _SAME_LEVEL = 0.8, 1.5  # the correlation of log stock size, and the largest ratio in any year
_FAR_LEVEL = 3.0  # beyond what simulated deviations as large as M itself give
_ESCAPED_SHARE_OF_F, _LIGHT_F = 0.1, 0.1
_OUTLYING_FACTOR = 5.0
_BIASING_TAU = 0.05
_GIVE_M = "If M is known from elsewhere, hold it with variable-mortality.fixed.natural_mortality."
_HOLD_TAU = "To fit without the deviations, set variable-mortality.fixed.tau=0.001."


def judge(fit: Fit, stock: Stock, inputs: Inputs, found: LaplaceFit, steady: LaplaceFit | None) -> Fit:
    """Add warnings, and fail a fit that has left its anchor, or that only doubtful deviations give.

    `steady` is the fit with tau at zero.
    """
    notes = [_scale_note(stock, inputs, found), *_mortality_notes(fit, stock, inputs, found), *_outlying_years(fit)]
    fit = replace(fit, warnings=(*fit.warnings, *notes))
    if not fit.converged:
        return fit
    if adrift := _adrift(fit, stock, inputs):
        return failing(fit, [adrift])
    correlation, ratio = _beside_steady(fit, stock, inputs, steady)
    if ratio <= _SAME_LEVEL:
        return fit
    without = f"Without them its size differs by a factor of up to {ratio:.1f}"
    if correlation >= _SAME_TREND and ratio < _FAR_LEVEL:
        note = f"The stock's history depends on the deviations in M. {without}. {_HOLD_TAU}"
        return replace(fit, warnings=(*fit.warnings, note))
    why = (
        "The surveys and the catch tell different histories. The deviations reconcile them, but a drift in "
        f"catchability or misreported catch would look the same. {without}, and the trends correlate {correlation:.2f}."
    )
    return failing(fit, [Fault("the stock's history rests on the deviations in M", f"{why} {_HOLD_TAU}")])


def _adrift(fit: Fit, stock: Stock, inputs: Inputs) -> Fault | None:
    """The anchor ties each old age to its neighbours, so it cannot keep them from escaping the fishery together."""
    assert fit.numbers_at_age is not None
    assert fit.f_at_age is not None
    row = np.flatnonzero(inputs.fished.any(axis=1))[-1]
    year, f = inputs.years[row], fit.f_at_age.values[row]
    worth = np.ones(len(stock.ages))
    for kind in ("stock_weight", "maturity"):
        if stock.has(kind):
            worth *= np.nan_to_num(stock.at(kind, range(year, year + 1), gaps=True)[0])
    size = fit.numbers_at_age.values[row] * worth
    peak = np.argmax(f * stock.fbar_mask)  # a fishery for young fish alone is no fault, and nor is a near closure
    escaped = (np.arange(len(f)) > peak) & inputs.fished[row] & (f < _ESCAPED_SHARE_OF_F * f[peak])
    if f[peak] < _LIGHT_F or size[escaped].sum() <= size.sum() / 2:
        return None
    return Fault(
        f"age {spans(np.array(stock.ages)[escaped])} has left the anchor on F",
        f"The scale assumes that old fish are fished like younger ones. Yet in {year}, "
        f"{size[escaped].sum() / size.sum():.0%} of the stock is at old ages with under {_ESCAPED_SHARE_OF_F:.0%} of "
        f"the F at age {stock.ages[peak]}. The catch at those ages is too small for their number. Check it, and "
        "whether the surveys exaggerate large year-classes.",
    )


def _mortality_notes(fit: Fit, stock: Stock, inputs: Inputs, found: LaplaceFit) -> list[str]:
    notes = []
    m_at_age = population(inputs, found.states[None], found.theta[None])[2][0]
    m = np.average(m_at_age, axis=1, weights=stock.fbar_mask)
    at_zero = np.array(inputs.years)[m < 0]
    if at_zero.size:
        notes.append(
            f"The surveys press natural mortality down to zero in {spans(at_zero)}, so tau is not mortality "
            "alone. Migration, misreported catch or a drift in catchability look the same."
        )
    if found.parameters.free[M] and found.theta[M] < 2.5 * WALL_WIDTH:
        notes.append(
            "natural_mortality is on a bound: only the need to stay positive holds it up, so these data do not "
            f"determine it, nor abundance, whatever their errors show. {_GIVE_M}"
        )
    elif found.parameters.free[M] and fit.estimates["tau"].estimate > _BIASING_TAU:
        notes.append(f"When mortality varies, its estimated mean tends to be too low, and abundance with it. {_GIVE_M}")
    return notes


def _outlying_years(fit: Fit) -> list[str]:
    """A year effect absorbs a survey that is far out at all ages, though it may be the stock that changed."""
    notes = []
    for name, series in fit.observations.items():
        rows = np.flatnonzero(np.isfinite(series.residual).sum(axis=1) > 1)
        if rows.size < 3:
            continue
        effects = np.nanmedian(series.residual[rows], axis=1)
        effects = np.abs(effects - np.median(effects))
        outlying = effects > max(np.log(_OUTLYING_FACTOR), 6 * np.median(effects))  # the second is 4 robust SDs
        if outlying.any():
            notes.append(
                f"'{name}' is out by a factor of up to {np.exp(effects.max()):.0f} at most ages in "
                f"{spans(rows[outlying] + series.observed.first_year)}. The fit takes this for an error of the survey; "
                "if the stock really changed so much, the fit misses it."
            )
    return notes


def _scale_note(stock: Stock, inputs: Inputs, found: LaplaceFit) -> str:
    near = f"{np.exp(found.theta[RATIO]):.2f} times that of the ages before"
    plus = ", and the plus group's to be like it" if inputs.plus_group else ""
    oldest = stock.ages[inputs.true_ages - 1]
    note = f"The scale rests on an assumption: F at age {oldest} is taken to be about {near}{plus}."
    if not found.parameters.free[RATIO]:
        return note
    prior = f"The ratio is estimated, but held near 1 (SD {RATIO_SD:g} in logs)."
    return f"{note} {prior} To try another, set variable-mortality.fixed.oldest_f_ratio."


def _beside_steady(fit: Fit, stock: Stock, inputs: Inputs, steady: LaplaceFit | None) -> tuple[float, float]:
    """The correlation of log stock size with that at tau = 0, and their largest ratio either way."""
    if steady is None or steady.slope is None:
        return 1.0, 1.0
    without = quantities(stock, inputs, steady.states[None], steady.theta[None])
    assert fit.numbers_at_age is not None
    if fit.size_quantity is None:
        both = np.array([fit.numbers_at_age.values.sum(axis=1), without["numbers"][0].sum(axis=1)])
    else:
        both = np.array([fit.trajectories[fit.size_quantity].estimate, without[fit.size_quantity][0]])
    logs = np.log(both[:, (both > 0).all(axis=0)])
    return float(np.corrcoef(logs)[0, 1]), float(np.exp(np.abs(logs[0] - logs[1]).max(initial=0.0)))
