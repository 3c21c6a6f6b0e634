"""What Fmsy would be if a recent run of poor recruitment were to last.

Working groups often judge that it will, and fit only the recent years. That judgement is theirs, so this Fmsy is
offered beside the other and never becomes the target.
"""

from dataclasses import replace

import numpy as np

from otolith.errors import spans
from otolith.reference_points.long_term.readings import YieldCurve
from otolith.reference_points.points import PointTable
from otolith.reference_points.simulated import RISK_AT_FP05, ConstantFRuns, SimulatedStock, fp05_of

MARKEDLY_LOWER = 0.9
"""The advice speaks of this Fmsy if it is below this share of the target."""
_RECENT_PAIRS = 10
_FEWEST_PAIRS_TO_COMPARE = 2 * _RECENT_PAIRS
"""In a shorter series the recent pairs would be most of what the curves were fitted to."""
_POOR_RECRUITMENT = 0.8
"""Recent recruitment is poor if its geometric mean is below this share of what the curves predict."""
_REPLICATES = 250


def add_recent_fmsy(points: PointTable, stock: SimulatedStock, runs: ConstantFRuns) -> None:
    """If recent recruitment is poor, add the Fmsy of curves that are lowered to pass through the recent pairs."""
    user_has_decided = "fmsy" in points.agreed or stock.settings.stock_recruit_years is not None
    pairs = stock.pairs
    if user_has_decided or not points.is_usable("fmsy_simulated") or len(pairs.years) < _FEWEST_PAIRS_TO_COMPARE:
        return

    simulation = runs.simulation.first_replicates(_REPLICATES)
    observed = pairs.recruits[-_RECENT_PAIRS:, None]
    predicted = simulation.curves.median(pairs.spawners[-_RECENT_PAIRS:, None])  # by pair and replicate
    shares_of_predicted = np.exp(np.log(observed / predicted).mean(axis=0))
    median_share = np.median(shares_of_predicted)
    if median_share >= _POOR_RECRUITMENT:
        return

    lowered_curves = replace(simulation.curves, alpha=simulation.curves.alpha * shares_of_predicted)
    poorer = replace(simulation, curves=lowered_curves)
    fmsy = YieldCurve.of(poorer.run(runs.years.targets, stock.error)).fmsy
    # The search for Fp05 takes seven runs, and one is enough to show whether it would cap Fmsy.
    risk_at_fmsy = poorer.run([fmsy], stock.error, points["btrigger"]).risk(points["blim"])[0]
    if risk_at_fmsy > RISK_AT_FP05:
        fmsy = min(fmsy, fp05_of(poorer, stock.error, points["btrigger"], points["blim"]))
    years = spans(pairs.years[-_RECENT_PAIRS:])
    basis = f"if recruitment stays at {median_share:.0%} of what the curves predict, as it was for spawning in {years}"
    points.add("fmsy_recent", fmsy, basis)
