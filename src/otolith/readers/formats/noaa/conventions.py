"""The run that a NOAA VPA file describes, as settings of `adapt`."""

from typing import Any

import numpy as np

from otolith.data import CATCH
from otolith.data.table import name_cells
from otolith.errors import InputError
from otolith.readers.formats.noaa.blocks import Block
from otolith.readers.formats.noaa.contents import Contents

FIXED_OPTIONS = {1: 1, 2: 0, 3: 0, 8: 1}
"""The only values seen of these OPTIONS, by position from 1."""
OLDEST_RULES = {(1, 0): "heincke", (0, 1): "mean"}
"""By OPTIONS 6 and 9."""
CONVENTIONS = {
    "cohort": "baranov",
    "lowest_f": 1e-4,
    "survey_timing": "average",
    "partial_recruitment_from": "fully-recruited",
    "year_after": "numbers",
}


class UnverifiedError(InputError):
    """The file is sound, but Otolith cannot vouch that it would repeat the program's run."""

    def __init__(self, block: Block, option: str, way_out: str = "") -> None:
        super().__init__(
            f"{block.place()}: {block.keyword} has {option}, which is not verified against NOAA's VPA/ADAPT. {way_out}"
            "Set data.saved_settings=false to fit these data with Otolith's own conventions."
        )


def adapt_settings(contents: Contents) -> dict[str, Any]:
    blocks, ages = contents.blocks, contents.ages
    pattern = blocks["PARTIAL RECRUIT"].numbers(len(ages) - 1)
    estimated = blocks["AGE ESTIMATE"].distinct(contents.estimated, ages[0], ages[-1])
    starts = dict(zip(estimated, blocks["STOCK ESTIMATE"].numbers(len(estimated)), strict=True))
    lowest, highest = blocks["STOCK MIN-MAX"].numbers(2)
    if lowest >= highest:
        raise blocks["STOCK MIN-MAX"].fail("should have a lower bound, then a higher upper one")
    options = dict(enumerate(blocks["OPTIONS"].whole(10, 0, 99), 1))
    # The program estimates numbers on the next 1 January, when the fish are a year older.
    terminal_ages = sorted(age - 1 for age in estimated if age != ages[0])
    settings = {
        **CONVENTIONS,
        "terminal_ages": terminal_ages,
        "partial_recruitment": pattern.tolist(),
        "survivor_bounds": [float(lowest) or 1e-9, float(highest)],
        "oldest_from": list(blocks["AGES-F"].span(ages)),
        "oldest": _oldest_rule(blocks["OPTIONS"], options),
    }
    _refuse_unverified(contents, terminal_ages)
    return settings | _recruits(contents, starts.get(ages[0]), options[7])


def _oldest_rule(block: Block, options: dict[int, int]) -> str:
    for position, usual in FIXED_OPTIONS.items():
        if options[position] != usual:
            raise UnverifiedError(block, f"{options[position]} as option {position}, in place of {usual}")
    if (options[6], options[9]) not in OLDEST_RULES:
        raise UnverifiedError(block, f"{options[6]} and {options[9]} as options 6 and 9, the rule for the oldest F")
    return OLDEST_RULES[options[6], options[9]]


def _recruits(contents: Contents, start: float | None, mean_option: int) -> dict[str, Any]:
    """No index may see them, so that an estimate of them stays at its starting value."""
    blocks = contents.blocks
    if start is None and mean_option == 1:
        return {"recruit_years": list(blocks["YEAR_RANGE"].span(contents.years))}
    if start is None or mean_option != 0:
        role = "neither estimated nor averaged" if start is None else "estimated too"
        raise UnverifiedError(blocks["OPTIONS"], f"{mean_option} as option 7, with next year's recruits {role}")
    if start == 0:
        raise blocks["STOCK ESTIMATE"].fail("starts the recruits at 0")
    return {"assumed_recruits": float(start)}


def _refuse_unverified(contents: Contents, terminal_ages: list[int]) -> None:
    blocks, years, ages = contents.blocks, contents.years, contents.ages
    if contents.bootstraps:
        way_out = "Make that count 0 for the fit alone; diagnostics.bootstrap runs Otolith's own. "
        raise UnverifiedError(blocks["PARAM"], f"a request for {contents.bootstraps} bootstraps", way_out)
    if ages[0] != 1:
        raise UnverifiedError(blocks["PARAM"], f"a first age of {ages[0]}")
    if ages[-2] in terminal_ages:
        raise UnverifiedError(blocks["AGE ESTIMATE"], "the plus group among the estimated ages")
    if not terminal_ages:
        raise UnverifiedError(blocks["AGE ESTIMATE"], "no age above the first")
    if (blocks["F-PLUS"].numbers(len(years)) != 1).any():
        raise UnverifiedError(blocks["F-PLUS"], "a ratio of the plus group's F other than 1")
    if np.ptp(contents.tables["natural_mortality"].values) > 0:
        raise UnverifiedError(blocks["M MATRIX"], "a natural mortality that varies by age or year")
    from_f = np.zeros((len(years), len(ages)), dtype=bool)
    from_f[:, -2:] = True
    from_f[-1] = ~np.isin(ages, terminal_ages)
    catch = contents.tables[CATCH].values
    if (empty := from_f & (catch == 0)).any():
        cells = name_cells(empty, years, ages)
        raise UnverifiedError(blocks["CATCH AT AGE"], f"a zero catch in {cells}, where numbers come from F")
    if (missing := ~(catch >= 0)).any():
        raise UnverifiedError(blocks["CATCH AT AGE"], f"a missing catch in {name_cells(missing, years, ages)}")
    for index in contents.indices:
        if np.isfinite(index.values[-1]) and (index.timing == "MEAN" or index.ages[0] == ages[0]):
            kind = "a MEAN index" if index.timing == "MEAN" else "an index of recruits"
            where = f"in {years[-1] + 1}, the year after the catch (column {index.column})"
            raise UnverifiedError(blocks["SURVEY INDEX"], f"{kind} {where}")
