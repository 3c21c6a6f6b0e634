"""The tables and plots behind the reference points."""

import numpy as np
import pandas as pd

from otolith.biology.recruitment import ALL_CURVES
from otolith.errors import spans
from otolith.numerics.arrays import Array
from otolith.projection.stock_recruit import Curve
from otolith.projection.targets import HIGHEST_F
from otolith.reference_points.biomass_limits import BlimProposal
from otolith.reference_points.equilibrium import AgeEquilibrium, Equilibrium, yield_and_size
from otolith.reference_points.inputs import resampled_years
from otolith.reference_points.long_term.simulation import YEARS, YEARS_KEPT, Quantity, SimulatedYears
from otolith.reference_points.points import FMSY_RANGE, PointTable, point_label
from otolith.reference_points.settings import PointSettings
from otolith.reference_points.simulated import ConstantFRuns, SimulatedStock
from otolith.results import Exhibit
from otolith.results.exhibit import PER_RECRUIT, by_title
from otolith.results.trajectory import QUANTITIES

_RUNS_OF_THE_RULE = 11
_ROOM_PAST_A_MARK = 1.2
"""The plot of the long term reaches this multiple of the highest F that it marks."""
_YEARS_APART = 5
"""Every fifth simulated year is enough for a plot."""
_LINES_WORTH_MENTIONING = 0.01
"""A caption says so if at least this share of the replicates have a straight line for a curve."""
_SHARES_OF_HIGHEST_SSB = np.linspace(1e-6, 1.1, 80)
"""Where the stock-recruit curves are drawn. They are in logarithms, and so cannot start at zero itself."""
_SHORTEST_F_AXIS = 0.2
_LONGEST_F_AXIS = 3.0
_POINTS_ON_F_AXIS = 61


def blim_candidates(points: PointTable, proposal: BlimProposal, size_quantity: str) -> Exhibit:
    """A table of the candidates for Blim, and how well each suits the stock."""
    rows = []
    for candidate, value in proposal.values.items():
        if candidate == proposal.chosen:
            standing = "proposed"
        elif candidate in proposal.defensible:
            standing = "defensible"
        else:
            standing = "not suited"
        rows.append((candidate.description, value, standing))
    table = pd.DataFrame(rows, columns=["candidate", "blim", "standing"])
    caption = f"The proposal rests on this reading: {proposal.reason}."
    if "blim" in points.agreed:
        caption += " The agreed Blim is used instead."
    return Exhibit("Candidates for Blim", table, caption=caption, column_quantities={"blim": size_quantity})


def blim_pairs(points: PointTable, proposal: BlimProposal, equilibrium: AgeEquilibrium) -> Exhibit:
    """A plot of the stock-recruit pairs, with the segmented curve and a line at each candidate for Blim."""
    pairs = equilibrium.pairs
    segmented = equilibrium.curves["segmented"]
    breakpoint = 1 / segmented.beta[0]
    corners = np.array([1e-9 * breakpoint, breakpoint, pairs.spawners.max()])  # the first stands for the origin
    marks = {candidate.short_name: value for candidate, value in proposal.values.items()}
    if "blim" in points.agreed:
        marks["Agreed Blim"] = points["blim"]
    frames = [
        pd.DataFrame({"ssb": corners, "estimate": _fitted_recruits(segmented, corners)}),
        pd.DataFrame({"ssb": pairs.spawners, "observed": pairs.recruits, "year": pairs.years}),
        _vertical_lines("ssb", marks),
    ]
    table = _stacked(frames, text_columns=["mark"]).assign(panel="Recruitment")
    caption = f"SSB in {spans(pairs.years)} and recruitment at a lag of {pairs.lag}, with the segmented curve."
    return _recruits_against_ssb("Stock-recruit pairs and the candidates for Blim", table, caption)


def stock_recruit(equilibrium: AgeEquilibrium) -> Exhibit:
    """A plot of the stock-recruit pairs, with every curve that was fitted to them."""
    assert equilibrium.curve is not None
    name_in_use = equilibrium.curve.name
    pairs = equilibrium.pairs
    ssb = _SHARES_OF_HIGHEST_SSB * pairs.spawners.max()
    frames = []
    for name, curve in equilibrium.curves.items():
        frames.append(pd.DataFrame({"ssb": ssb, "estimate": _fitted_recruits(curve, ssb), "series": name}))
    observed = {"ssb": pairs.spawners, "observed": pairs.recruits, "series": name_in_use}
    frames.append(pd.DataFrame(observed))
    table = pd.concat(frames, ignore_index=True).assign(panel="Recruitment")
    table["year"] = np.nan
    table.loc[table.observed.notna(), "year"] = pairs.years
    caption = (
        "Median recruitment against the SSB that spawned it, labelled by the year of spawning. "
        f"Deterministic points use the {name_in_use} curve."
    )
    return _recruits_against_ssb("Stock and recruitment", table, caption)


def stock_recruit_fits(equilibrium: AgeEquilibrium) -> Exhibit:
    """A table of each curve's parameters and AIC."""
    rows = []
    for name, curve in equilibrium.curves.items():
        rows.append((name, np.exp(curve.log_alpha[0]), curve.beta[0], curve.sd, curve.aic, curve.doubt))
    table = pd.DataFrame(rows, columns=["curve", "alpha", "beta", "log_sd", "aic", "doubt"])
    return Exhibit("Stock-recruit fits", table, caption="The estimates are fitted as if they were data.")


def _fitted_recruits(curve: Curve, ssb: Array) -> Array:
    return np.exp(ALL_CURVES[curve.name](ssb, curve.log_alpha[0], curve.beta[0]))


def _recruits_against_ssb(title: str, table: pd.DataFrame, caption: str) -> Exhibit:
    panels = by_title(["recruitment"])
    return Exhibit(title, table, "lines", caption, panel_quantities=panels, column_quantities={"ssb": "ssb"})


def long_term(points: PointTable, stock: SimulatedStock, runs: ConstantFRuns) -> Exhibit:
    """A plot of simulated yield, SSB and risk against the target F, with and without the harvest rule."""
    marked = (points.ices_fmsy, *FMSY_RANGE, "fp05", "flim")
    marks = {point_label(name): points[name] for name in marked if points.is_usable(name)}
    highest_mark = max(marks.values(), default=0.0)
    highest_f = max(runs.yield_curve.highest_f, _ROOM_PAST_A_MARK * highest_mark)
    targets = np.linspace(0, min(highest_f, HIGHEST_F), _RUNS_OF_THE_RULE)
    if points.is_usable("fp05"):
        # The nearest target but zero moves to Fp05, so that the line of risk crosses 5% at its mark.
        nearest = 1 + np.abs(targets[1:] - points["fp05"]).argmin()
        targets[nearest] = points["fp05"]
    under_the_rule = runs.simulation.run(targets, stock.error, points["btrigger"])

    frames = [
        *_yield_ssb_and_risk(runs.years, points["blim"], series="Constant F"),
        *_yield_ssb_and_risk(under_the_rule, points["blim"], series="Harvest rule"),
        _vertical_lines("target_f", marks),
    ]
    table = _stacked(frames, text_columns=["mark", "series", "panel"])
    caption = _long_term_caption(stock, runs)
    panels = {"Yield": "catch", "Spawning biomass": "ssb"}
    return Exhibit("Long-term yield and risk against F", table, "lines", caption, panel_quantities=panels)


def _yield_ssb_and_risk(years: SimulatedYears, blim: float, series: str) -> list[pd.DataFrame]:
    """A frame for each panel of the plot of the long term."""

    def median_and_interval(quantity: Quantity) -> dict[str, Array]:
        levels = {"estimate": 0.5, "low": 0.05, "high": 0.95}
        return {column: years.quantile(quantity, level, _YEARS_APART) for column, level in levels.items()}

    panels = {
        "Yield": median_and_interval("yield"),
        "Spawning biomass": median_and_interval("ssb"),
        "% of years below Blim": {"estimate": 100 * years.risk(blim)},
    }
    return [
        pd.DataFrame({"target_f": years.targets, **columns, "series": series, "panel": panel})
        for panel, columns in panels.items()
    ]


def _long_term_caption(stock: SimulatedStock, runs: ConstantFRuns) -> str:
    settings = stock.settings
    biology_years, selectivity_years = resampled_years(stock.history, settings)
    yield_name = "catch"
    if settings.yield_ == "landings" and stock.history.has_discards(selectivity_years):
        yield_name = "landings"
    caption = (
        f"Medians, 90% intervals and risk in the last {YEARS_KEPT} of {YEARS} years in {settings.msy_replicates:,} "
        f"replicates, with advice error. Yield is the {yield_name}. Recruitment is {runs.recruitment}; "
        f"biology comes from {spans(biology_years)} and selectivity from {spans(selectivity_years)}."
    )
    share_of_lines = runs.simulation.curves.share_of_lines(stock.pairs)
    if share_of_lines >= _LINES_WORTH_MENTIONING:
        caption += (
            f" In {share_of_lines:.0%} of the replicates the curve is a straight line, on which a stock can grow "
            "without limit, so the intervals' upper ends may mean little."
        )
    return caption


def _vertical_lines(x_column: str, positions: dict[str, float]) -> pd.DataFrame:
    """The rows that mark each named position on a plot. Points that coincide share a line."""
    names_at: dict[float, list[str]] = {}
    for name, position in positions.items():
        names_at.setdefault(position, []).append(name)
    labels = [" = ".join(names) for names in names_at.values()]
    return pd.DataFrame({x_column: np.array(list(names_at), dtype=float), "mark": labels})


def _stacked(frames: list[pd.DataFrame], text_columns: list[str]) -> pd.DataFrame:
    """The frames one under another. A column of text is blank, and not NaN, in those that lack it."""
    filled = []
    for frame in frames:
        if not frame.empty:
            blanks = {column: "" for column in text_columns if column not in frame}
            filled.append(frame.assign(**blanks))
    return pd.concat(filled, ignore_index=True)


def equilibrium_curves(points: PointTable, equilibrium: Equilibrium, settings: PointSettings) -> Exhibit:
    """A plot of yield and stock size against F, per recruit and in total, with a dot at each deterministic point."""
    labels = {name: point_label(name) for name in ("f01", "fmax", *settings.spr_points)}
    if "fmsy" in points.agreed:
        labels = {"fmsy": "agreed Fmsy"} | labels
    else:
        labels = labels | {"fmsy": "deterministic Fmsy"}
    found = [name for name in labels if points[name] > 0]
    highest_of_interest = max([*(points[name] for name in found), equilibrium.latest_f[0]])
    axis_end = np.clip(2 * highest_of_interest, _SHORTEST_F_AXIS, _LONGEST_F_AXIS)
    line = np.linspace(0, axis_end, _POINTS_ON_F_AXIS)
    dots = {labels[name]: points[name] for name in found if points[name] <= axis_end}

    # The Fs of the dots follow those of the line, and a plot tells them apart by the column that holds their values.
    rates = np.append(line, list(dots.values()))
    is_on_the_line = np.arange(len(rates)) < len(line)
    frames = []
    quantities = {}
    for title, quantity, values in _equilibrium_panels(equilibrium, rates):
        quantities[title] = quantity
        columns = {
            "fbar": rates,
            "estimate": np.where(is_on_the_line, values, np.nan),
            "observed": np.where(is_on_the_line, np.nan, values),
            "panel": title,
            "label": [""] * len(line) + list(dots),
        }
        frames.append(pd.DataFrame(columns))
    table = pd.concat(frames, ignore_index=True)

    caption = "Deterministic, with no noise in recruitment."
    unused = [labels[name] for name in found if name in points.set_aside]
    if unused:
        caption += f" Shown, but not used: {', '.join(unused)}."
    return Exhibit("Per-recruit and equilibrium curves", table, "lines", caption, panel_quantities=quantities)


def _equilibrium_panels(equilibrium: Equilibrium, rates: Array) -> list[tuple[str, str, Array]]:
    """Each panel's title, the quantity that gives its unit, and its value at each of these Fs."""
    size_name = QUANTITIES[equilibrium.size_quantity]
    # Several Fs at once would be taken for several draws, and only the estimate is wanted.
    single_rates = rates[:, None]
    yields, sizes = np.hstack([equilibrium.per_recruit(f) for f in single_rates])
    panels = [("Yield per recruit", PER_RECRUIT, yields), (f"{size_name} per recruit", PER_RECRUIT, sizes)]
    if equilibrium.curve is not None:
        yields, sizes = np.hstack([yield_and_size(equilibrium, equilibrium.curve, f) for f in single_rates])
        panels.append(("Equilibrium yield", "catch", yields))
        panels.append((f"Equilibrium {size_name.lower()}", equilibrium.size_quantity, sizes))
    return panels
