"""One fit's stock in the long-term simulation, under each model of recruitment that is tried."""

from dataclasses import dataclass

import numpy as np

from otolith.biology.recruitment import ALL_CURVES
from otolith.numerics.arrays import Array
from otolith.projection.targets import HIGHEST_F
from otolith.reference_points.equilibrium import AgeEquilibrium
from otolith.reference_points.inputs import advice_error, conditions_of
from otolith.reference_points.long_term.noise import AdviceError
from otolith.reference_points.long_term.readings import YieldCurve
from otolith.reference_points.long_term.recruitment import ReplicateCurves, resampled_curves
from otolith.reference_points.long_term.simulation import Future, Pooled, Simulation
from otolith.reference_points.settings import PointSettings

AT_BLIM = "segmented-at-blim"
_PILOT_GRID = np.geomspace(0.03, HIGHEST_F, 20)
_PILOT_REPLICATES = 100
_MOST_LINES = 0.25
"""With more of the replicates than this on straight lines, medians reflect stocks that grow without limit."""


@dataclass(frozen=True, eq=False)
class Scan:
    """Runs at constant F with advice error, under the `recruitment` described. `doubt` says why they give no Fmsy."""

    simulation: Simulation
    recruitment: str
    pooled: Pooled
    curve: YieldCurve
    doubt: str


class LongTerm:
    """The draws are always the same, so that the points depend on no seed.

    Attributes:
        named: the curves that the settings ask for, if any. `names` are those or else all.
        fitted: the scan with those curves, unless one of them has to wait for Blim.
    """

    def __init__(self, steady: AgeEquilibrium, settings: PointSettings) -> None:
        self.history, self.pairs, self.settings = steady.history, steady.pairs, settings
        self.conditions, self.error = conditions_of(steady.history, settings), advice_error(settings)
        rng, landings = np.random.default_rng(0), settings.yield_ == "landings"
        self.future = Future.draw(self.conditions, settings.msy_replicates, rng, landings=landings)
        self.named: tuple[str, ...] = settings.msy_curves
        if not self.named and settings.stock_recruit != "best":
            self.named = (settings.stock_recruit,)
        self.names: tuple[str, ...] = self.named or (*ALL_CURVES,)
        self.fitted = None if AT_BLIM in self.names else self.scan(self.names)

    @property
    def greatest_bmsy(self) -> float:
        """Median SSB at the low end of the Fmsy range with the fitted curves, or infinite if they give none."""
        if self.fitted is None or self.fitted.doubt:
            return np.inf
        curve = self.fitted.curve
        return curve.ssb_at(float(np.fmin(curve.range()[0], curve.fmsy)))

    def simulation(self, names: tuple[str, ...], blim: float | None = None) -> Simulation:
        curves = resampled_curves(
            self.pairs,
            [name.removesuffix("-at-blim") for name in names],
            self.settings.msy_replicates,
            np.random.default_rng(1),
            breakpoint=blim,
            autocorrelation=self.settings.msy_autocorrelation,
        )
        return Simulation(self.conditions, self.pairs, curves, self.future)

    def scan(self, names: tuple[str, ...], blim: float | None = None) -> Scan:
        """`blim` fixes the breakpoint of the segmented curve."""
        simulation = self.simulation(names, blim)
        pooled = simulation.run(_yield_grid(simulation, self.error), self.error)
        curve, doubt = YieldCurve.of(pooled), ""
        if (lines := simulation.curves.share_of_lines(self.pairs)) > _MOST_LINES:
            doubt = f"recruitment does not level off in {lines:.0%} of the resamples"
        elif not curve.highest > 0:
            doubt = "there is no yield at any F"
        return Scan(simulation, _described(simulation.curves, names), pooled, curve, doubt)


def _described(curves: ReplicateCurves, names: tuple[str, ...]) -> str:
    labels = {"segmented": "segmented at Blim"} if AT_BLIM in names else {}
    weights = {labels.get(name, name): weight for name, weight in curves.weights.items()}
    return next(iter(weights)) if len(weights) == 1 else ", ".join(f"{w:.0%} {name}" for name, w in weights.items())


def _yield_grid(simulation: Simulation, error: AdviceError) -> Array:
    """41 Fs from zero to well past the Fmsy range, as a few replicates place it. They are closer where F is low."""
    yields = simulation.first(_PILOT_REPLICATES).run(_PILOT_GRID, error).quantile("yield", 0.5)
    last_high = np.flatnonzero(yields >= 0.8 * yields.max())[-1]
    top = _PILOT_GRID[min(last_high + 1, len(_PILOT_GRID) - 1)]
    return top * np.linspace(0, 1, 41) ** (1 if top < 1.5 else 2)
