"""What Fmsy would be if a recent run of poor recruitment were to last.

Working groups often judge that it will, and fit only the recent years. That judgement is theirs, so this Fmsy is
offered beside the other and never becomes the target.
"""

from dataclasses import replace

import numpy as np

from otolith.errors import spans
from otolith.reference_points.long_term.readings import YieldCurve
from otolith.reference_points.points import Ledger
from otolith.reference_points.simulated import RISK_LIMIT, LongTerm, Scan, fp05_of

RECENT_PAIRS = 10
POOR = 0.8
"""Recent recruitment is poor if its geometric mean is below this share of what the curves predict."""
MARKEDLY_LOWER = 0.9
"""The advice speaks of this Fmsy if it is below this share of the target."""
_REPLICATES = 250


def enter_recent_fmsy(ledger: Ledger, stock: LongTerm, scan: Scan) -> None:
    """Each replicate's curve is lowered to pass through the recent pairs."""
    pairs, recent = stock.pairs, slice(-RECENT_PAIRS, None)
    if len(pairs.years) < 2 * RECENT_PAIRS:
        return
    few = scan.simulation.first_replicates(_REPLICATES)
    ratios = pairs.recruits[recent, None] / few.curves.median(pairs.spawners[recent, None])
    productivity = np.exp(np.log(ratios).mean(axis=0))
    if np.median(productivity) >= POOR:
        return
    poorer = replace(few, curves=replace(few.curves, alpha=few.curves.alpha * productivity))
    fmsy = YieldCurve.of(poorer.run(scan.pooled.targets, stock.error)).fmsy
    btrigger, blim = ledger["btrigger"], ledger["blim"]
    if poorer.run([fmsy], stock.error, btrigger).risk(blim)[0] > RISK_LIMIT:
        fmsy = min(fmsy, fp05_of(poorer, stock.error, btrigger, blim))
    share, years = np.median(productivity), spans(pairs.years[recent])
    basis = f"if recruitment stays at {share:.0%} of what the curves predict, as it was for spawning in {years}"
    ledger.enter("fmsy_recent", fmsy, basis)
