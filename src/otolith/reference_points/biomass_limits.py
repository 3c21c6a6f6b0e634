"""Blim and Bpa."""

import numpy as np

from otolith.reference_points.equilibrium import AgeEquilibrium, Equilibrium
from otolith.reference_points.ledger import Ledger
from otolith.reference_points.settings import PointSettings
from otolith.reference_points.stock_type import Proposal, propose_blim
from otolith.results import Fit, Trajectory

Z05 = 1.645
"""The 95th percentile of a standard normal, as ICES rounds it."""
LEAST_LOG_SE = 0.2
"""An assessment's own standard errors leave out error in the model, so none smaller than this is believed."""
BLIM_SHARE_OF_BMSY = 0.3


def latest_log_se(size: Trajectory) -> float:
    year = size.last_year or 0
    log_se = size.se[year - size.first_year] / size.at(year)
    return float(np.fmax(log_se, LEAST_LOG_SE)) if np.isfinite(log_se) else LEAST_LOG_SE


def enter_biomass_limits(
    ledger: Ledger, fit: Fit, steady: Equilibrium, settings: PointSettings, bmsy: float
) -> Proposal:
    """Enter Blim and Bpa, in order with `bmsy` and with any agreed points, and give the candidates for Blim."""
    log_se = latest_log_se(fit.trajectories[steady.size])
    margin = float(np.exp(Z05 * log_se))
    proposal = _proposal(ledger, fit, steady, settings, margin).below(bmsy)
    blim, basis = proposal.values[proposal.chosen], f"{proposal.chosen} ({proposal.reason})"
    if not settings.blim:
        if settings.bpa:
            blim, basis = settings.bpa / margin, f"the agreed Bpa over {margin:.2f}"
        elif settings.btrigger and blim >= settings.btrigger:
            blim, basis = (
                settings.btrigger / margin,
                f"the agreed Btrigger over {margin:.2f}, as {proposal.chosen} is above it",
            )
    ledger.enter("blim", blim, f"provisional: {basis}")

    bpa, basis = ledger["blim"] * margin, f"Blim x exp({Z05} x {log_se:.2f})"
    if settings.btrigger and bpa > settings.btrigger:
        bpa, basis = settings.btrigger, f"the agreed Btrigger, as {basis} is above it"
    if not settings.bpa:
        ledger.enter("bpa", bpa, f"provisional: {basis}")
    return proposal


def _proposal(ledger: Ledger, fit: Fit, steady: Equilibrium, settings: PointSettings, margin: float) -> Proposal:
    size = fit.trajectories[steady.size]
    if isinstance(steady, AgeEquilibrium) and steady.curves:
        first, last = settings.stock_recruit_years or (size.first_year, size.years.stop)
        sizes = size.on(range(max(first, size.first_year), min(last + 1, size.years.stop)))
        lightly_fished = bool(np.nanquantile(fit.trajectories["fbar"].estimate, 0.9) < ledger["f35spr"])
        lowest, segmented = float(sizes[sizes > 0].min()), steady.curves["segmented"]
        return propose_blim(steady.pairs, segmented, lowest, margin, lightly_fished, settings.stock_type)
    lowest_name, share_name = "the lowest stock size estimated", f"{BLIM_SHARE_OF_BMSY:.0%} of Bmsy"
    values = {lowest_name: float(size.estimate[size.estimate > 0].min())}
    if ledger.usable("bmsy"):
        values[share_name] = BLIM_SHARE_OF_BMSY * ledger["bmsy"]
        if values[lowest_name] * margin > ledger["bmsy"]:
            return Proposal(values, share_name, (share_name,), "the stock has never been much below Bmsy")
    return Proposal(values, lowest_name, tuple(values), "there is no stock-recruit pattern to judge")
