"""The tables and plots behind the reference points."""

import numpy as np
import pandas as pd

from otolith.biology.recruitment import ALL_CURVES
from otolith.errors import spans
from otolith.projection.targets import HIGHEST_F
from otolith.reference_points.biomass_limits import SHORT_NAMES, Proposal
from otolith.reference_points.equilibrium import AgeEquilibrium, Equilibrium, equilibrium
from otolith.reference_points.inputs import advice_error, resampled_years
from otolith.reference_points.long_term.simulation import YEARS, YEARS_KEPT, Quantity, SimulatedYears
from otolith.reference_points.points import Ledger, point_label
from otolith.reference_points.settings import PointSettings
from otolith.reference_points.simulated import Trial
from otolith.results import Exhibit
from otolith.results.exhibit import PER_RECRUIT, by_title
from otolith.results.trajectory import QUANTITIES


def point_exhibits(
    steady: Equilibrium, ledger: Ledger, proposal: Proposal, trial: Trial | None, settings: PointSettings
) -> dict[str, Exhibit]:
    exhibits = {"blim_candidates": _blim_candidates(proposal, ledger, steady.size)}
    if isinstance(steady, AgeEquilibrium) and trial is not None:
        exhibits["long_term"] = _long_term(steady, ledger, trial, settings)
        exhibits["blim_pairs"] = _blim_pairs(steady, ledger, proposal)
    if isinstance(steady, AgeEquilibrium) and steady.curve is not None:
        exhibits |= _stock_recruit(steady)
    return exhibits | {"equilibrium": _equilibrium(steady, ledger)}


def _blim_candidates(proposal: Proposal, ledger: Ledger, size: str) -> Exhibit:
    standing = dict.fromkeys(proposal.defensible, "defensible") | {proposal.chosen: "proposed"}
    rows = [(name, value, standing.get(name, "not suited")) for name, value in proposal.values.items()]
    caption = f"The proposal rests on this reading: {proposal.reason}."
    if "blim" in ledger.agreed:
        caption += " The agreed Blim is used instead."
    table = pd.DataFrame(rows, columns=["candidate", "blim", "standing"])
    return Exhibit("Candidates for Blim", table, caption=caption, column_quantities={"blim": size})


def _recruits_against_ssb(title: str, table: pd.DataFrame, caption: str) -> Exhibit:
    panels = by_title(["recruitment"])
    return Exhibit(title, table, "lines", caption, panel_quantities=panels, column_quantities={"ssb": "ssb"})


def _blim_pairs(steady: AgeEquilibrium, ledger: Ledger, proposal: Proposal) -> Exhibit:
    pairs, curve = steady.pairs, steady.curves["segmented"]
    grid = np.array([1e-9, 1.0, curve.beta[0] * pairs.spawners.max()]) / curve.beta[0]
    fitted = np.exp(ALL_CURVES["segmented"](grid, curve.log_alpha[0], curve.beta[0]))
    marks = {SHORT_NAMES[name]: value for name, value in proposal.values.items()}
    if "blim" in ledger.agreed:
        marks["Agreed Blim"] = ledger["blim"]
    frames = [
        pd.DataFrame({"ssb": grid, "estimate": fitted}),
        pd.DataFrame({"ssb": pairs.spawners, "observed": pairs.recruits, "year": pairs.years}),
        _marks("ssb", marks),
    ]
    table = _stacked(frames, "mark").assign(panel="Recruitment")
    caption = f"SSB in {spans(pairs.years)} and recruitment at a lag of {pairs.lag}, with the segmented curve."
    return _recruits_against_ssb("Stock-recruit pairs and the candidates for Blim", table, caption)


def _long_term(steady: AgeEquilibrium, ledger: Ledger, trial: Trial, settings: PointSettings) -> Exhibit:
    marked = ("fmsy" if "fmsy" in ledger.agreed else "fmsy_simulated", "fmsy_lower", "fmsy_upper", "fp05", "flim")
    marks = {point_label(name): ledger[name] for name in marked if ledger.usable(name)}
    top = min(max([trial.scan.pooled.targets[-1], *(1.2 * f for f in marks.values())]), HIGHEST_F)
    targets = np.linspace(0, top, 11)
    if ledger.usable("fp05"):
        targets[np.abs(targets[1:] - ledger["fp05"]).argmin() + 1] = ledger["fp05"]
    ruled = trial.scan.simulation.run(targets, advice_error(settings), ledger["btrigger"])
    frames = [
        *_curves(trial.scan.pooled, ledger["blim"], "Constant F"),
        *_curves(ruled, ledger["blim"], "Harvest rule"),
        _marks("target_f", marks),
    ]
    biology, fishery = resampled_years(steady.history, settings)
    landings = settings.yield_ == "landings" and steady.history.has_discards(fishery)
    caption = (
        f"Medians, 90% intervals and risk in the last {YEARS_KEPT} of {YEARS} years in {settings.msy_replicates:,} "
        f"replicates, with advice error. Yield is the {'landings' if landings else 'catch'}. Recruitment is "
        f"{trial.scan.recruitment}; biology comes from {spans(biology)} and selectivity from {spans(fishery)}."
    )
    if (straight := trial.scan.simulation.curves.share_of_lines(steady.pairs)) >= 0.01:
        caption += (
            f" In {straight:.0%} of the replicates the curve is a straight line, on which a stock can grow without "
            "limit, so the intervals' upper ends may mean little."
        )
    table = _stacked(frames, "mark", "series", "panel")
    panels = {"Yield": "catch", "Spawning biomass": "ssb"}
    return Exhibit("Long-term yield and risk against F", table, "lines", caption, panel_quantities=panels)


def _marks(x: str, positions: dict[str, float]) -> pd.DataFrame:
    """Points that coincide share a line."""
    names: dict[float, list[str]] = {}
    for name, position in positions.items():
        names.setdefault(position, []).append(name)
    return pd.DataFrame({x: np.array(list(names), dtype=float), "mark": [" = ".join(same) for same in names.values()]})


def _stacked(frames: list[pd.DataFrame], *texts: str) -> pd.DataFrame:
    """A column of text is blank in the frames that lack it."""
    filled = [frame.assign(**{name: "" for name in texts if name not in frame}) for frame in frames if len(frame)]
    return pd.concat(filled, ignore_index=True)


def _curves(pooled: SimulatedYears, blim: float, series: str) -> list[pd.DataFrame]:
    columns = {}
    panels: dict[str, Quantity] = {"Yield": "yield", "Spawning biomass": "ssb"}
    for panel, quantity in panels.items():
        levels = {"estimate": 0.5, "low": 0.05, "high": 0.95}
        columns[panel] = {name: pooled.quantile(quantity, level, years_apart=5) for name, level in levels.items()}
    columns["% of years below Blim"] = {"estimate": 100 * pooled.risk(blim)}
    return [
        pd.DataFrame({"target_f": pooled.targets, **values, "series": series, "panel": panel})
        for panel, values in columns.items()
    ]


def _stock_recruit(steady: AgeEquilibrium) -> dict[str, Exhibit]:
    assert steady.curve is not None
    spawners, recruits = steady.pairs.spawners, steady.pairs.recruits
    grid, curves = np.linspace(1e-6, 1.1, 80) * spawners.max(), steady.curves.values()
    lines = [
        pd.DataFrame(
            {"ssb": grid, "estimate": np.exp(ALL_CURVES[c.name](grid, c.log_alpha[0], c.beta[0])), "series": c.name}
        )
        for c in curves
    ]
    points = pd.DataFrame({"ssb": spawners, "observed": recruits, "series": steady.curve.name})
    fits = pd.DataFrame(
        [(c.name, np.exp(c.log_alpha[0]), c.beta[0], c.sd, c.aic, c.doubt) for c in curves],
        columns=["curve", "alpha", "beta", "log_sd", "aic", "doubt"],
    )
    caption = (
        "Median recruitment against the SSB that spawned it, labelled by the year of spawning. "
        f"Deterministic points use the {steady.curve.name} curve."
    )
    table = pd.concat([*lines, points], ignore_index=True).assign(panel="Recruitment")
    table["year"] = np.append(np.full(len(table) - len(points), np.nan), steady.pairs.years)
    return {
        "stock_recruit": _recruits_against_ssb("Stock and recruitment", table, caption),
        "stock_recruit_fits": Exhibit(
            "Stock-recruit fits", fits, caption="The estimates are fitted as if they were data."
        ),
    }


def _equilibrium(steady: Equilibrium, ledger: Ledger) -> Exhibit:
    rates_shown = [name for name in ledger.points if name.endswith("spr") or name in ("f01", "fmax", "fmsy")]
    marked = {name: ledger[name] for name in rates_shown if ledger[name] > 0}
    grid = np.linspace(0, min(2 * max([*marked.values(), steady.latest_f[0], 0.1]), 3.0), 61)
    labels = {name: point_label(name) for name in marked}
    labels["fmsy"] = "agreed Fmsy" if "fmsy" in ledger.agreed else "deterministic Fmsy"
    points = {labels[name]: f for name, f in marked.items() if f <= grid[-1]}
    rates = np.append(grid, list(points.values()))
    size = QUANTITIES[steady.size]
    values = [
        steady.per_recruit(np.array([f])) + (equilibrium(steady, steady.curve, np.array([f])) if steady.curve else ())
        for f in rates
    ]
    panels = {"Yield per recruit": PER_RECRUIT, f"{size} per recruit": PER_RECRUIT}
    if steady.curve:
        panels |= {"Equilibrium yield": "catch", f"Equilibrium {size.lower()}": steady.size}
    on_line = np.arange(len(rates)) < len(grid)
    frames = [
        pd.DataFrame(
            {
                "fbar": rates,
                "estimate": np.where(on_line, y, np.nan),
                "observed": np.where(on_line, np.nan, y),
                "panel": panel,
                "label": [""] * len(grid) + list(points),
            }
        )
        for panel, y in zip(panels, np.array(values)[:, :, 0].T, strict=True)
    ]
    caption = "Deterministic, with no noise in recruitment."
    if unused := [labels[name] for name in marked if name in ledger.doubts]:
        caption += f" Not determined, nor used: {', '.join(unused)}."
    table = pd.concat(frames, ignore_index=True)
    return Exhibit("Per-recruit and equilibrium curves", table, "lines", caption, panel_quantities=panels)
