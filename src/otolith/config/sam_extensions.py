"""The entries of model.cfg that switch on SAM's extensions, as `state-space` settings."""

from typing import Any

from otolith.config.sam_entries import Entry
from otolith.config.sam_rows import Rows, groups
from otolith.errors import spans

PROCESSES = {
    "stock_weight": ("stockWeightModel", "keyStockWeightMean", "keyStockWeightObsVar"),
    "catch_weight": ("catchWeightModel", "keyCatchWeightMean", "keyCatchWeightObsVar"),
    "maturity": ("matureModel", "keyMatureMean", None),
    "natural_mortality": ("mortalityModel", "keyMortalityMean", "keyMortalityObsVar"),
}
"""The entries with a process's flag, the keys of its means, and those of its observation SDs."""
_FORMS = {"0": "", "1": "cohort", "2": "cohort-and-plus-group"}
_CENTRES = {"0": "median", "1": "mean", "2": "mode"}


def _in_use(rows: Rows, name: str, *neutral: str) -> Entry | None:
    entry = rows.given.get(name)
    return entry if entry is not None and set(entry.values) - set(neutral) else None


def composed(rows: Rows) -> list[str]:
    """The fleets that are fitted as a total and a composition."""
    if (entry := _in_use(rows, "obsLikelihoodFlag", "LN")) is None:
        return []
    flags = rows.by_fleet(entry.name).items()
    names = [name for name, flag in flags if entry.word(flag, {"LN": "", "ALN": "composed"})]
    if wrong := [name for name in names if name in rows.sums or len(rows.ages[name]) < 2]:
        entry.refuse(f"is ALN for '{wrong[0]}', which has no composition by age of its own.")
    return names


def settings(rows: Rows) -> dict[str, Any]:
    """Only those that differ from the defaults."""
    section = _variances(rows) | _tails(rows) | _processes(rows) | {"logistic_normal": composed(rows)}
    if (entry := _in_use(rows, "logNMeanAssumption", "0")) is not None:
        recruits, survivors = (entry.word(str(code), _CENTRES) for code in entry.integers(2))
        section |= {"recruits_predicted": recruits, "survivors_predicted": survivors}
    if (entry := _in_use(rows, "initState", "0")) is not None:
        section["first_year_density"] = bool(entry.word(str(entry.integers(1)[0]), {"0": "", "1": "on"}))
    if (entry := rows.given.get("keyVarLogP")) is not None:
        stepping = [name for name in rows.components if name in rows.row][1:]
        keys = zip(entry.integers(), rows.components[1:], strict=True)
        section["component_step_sd"] = groups((key, name, -1) for key, name in keys if name in stepping)
    section = {key: value for key, value in section.items() if value}
    return section | {"tags": False} if rows.stock.tags is not None and not rows.has_tags else section


def _variances(rows: Rows) -> dict[str, Any]:
    section: dict[str, Any] = {}
    plain = [name for name in rows.by_age if name not in composed(rows)]
    if "fixVarToWeight" in rows.given and (rows.stock.observation_weights or rows.stock.observation_matrices):
        flags = rows.by_fleet("fixVarToWeight").items()
        meanings = {"0": "", "1": "variances"}
        section["weights_are_variances"] = [n for n, flag in flags if rows.given["fixVarToWeight"].word(flag, meanings)]
    if (entry := _in_use(rows, "predVarObsLink", "-1", "NA")) is not None:
        if any(max(rows.matrix(entry.name)[rows.every_row[name]]) >= 0 for name in rows.sums):
            entry.refuse("has keys for a sum of catches, which Otolith lacks.")
        section["variance_link"] = groups(rows.cells(entry.name, plain))
    if "keyXtraSd" in rows.given:
        section["extra_sd"] = list(extra_sd(rows, plain).values())
    return section


def extra_sd(rows: Rows, fleets: list[str]) -> dict[int, list[str]]:
    """By key, the selectors of its cells. The first row that names a cell counts."""
    entry, names = rows.given["keyXtraSd"], {row + 1: name for name, row in rows.every_row.items()}
    keys: dict[tuple[str, int, int], int] = {}
    if len(entry.values) % 4:
        entry.refuse("should have rows of four values: fleet, year, age and key.")
    for number, year, age, key in entry.matrix(len(entry.values) // 4, 4):
        if not 1 <= number <= rows.count or key < 0 or names.get(number) in rows.sums:
            entry.refuse(f"has the row {number} {year} {age} {key}, which names no fleet with an SD, or no key.")
        if names.get(number) in fleets and year in rows.stock.years and age in rows.ages[names[number]]:
            keys.setdefault((names[number], year, age), key)
    ages: dict[tuple[int, str, int], list[int]] = {}
    for (fleet, year, age), key in sorted(keys.items()):
        ages.setdefault((key, fleet, year), []).append(age)
    years: dict[tuple[int, str, str], list[int]] = {}
    for (key, fleet, year), own in ages.items():
        for run in [""] if own == rows.ages[fleet] else spans(own).split(", "):
            years.setdefault((key, fleet, run), []).append(year)
    selectors: dict[int, list[str]] = {}
    for (key, fleet, run), own in sorted(years.items()):
        selectors.setdefault(key, []).extend(f"{fleet}:{span}:{run}".rstrip(":") for span in spans(own).split(", "))
    return selectors


def _tails(rows: Rows) -> dict[str, Any]:
    section: dict[str, Any] = {}
    if (entry := rows.given.get("fracMixF")) is not None and any(shares := entry.shares()):
        if len(set(shares)) > 1:
            entry.refuse("should have one value, for all F.")
        is_separable = "corFlag" in rows.given and rows.given["corFlag"].values == ["3"]
        section["heavy_tails_f"] = 0.0 if is_separable else shares[0]
    if (entry := rows.given.get("fracMixN")) is not None and any(shares := entry.shares()):
        if len(shares) not in (1, len(rows.stock.ages)):
            entry.refuse("should have one value, or one for each age.")
        section["heavy_tails_n"] = shares
    if (entry := rows.given.get("fracMixObs")) is not None and any(entry.shares()):
        by_fleet = rows.by_fleet(entry.name)
        section["heavy_tails"] = {name: float(by_fleet[name]) for name in rows.by_age if float(by_fleet[name])}
    return section


def process_keys(rows: Rows, flag: Entry, name: str) -> list[int]:
    """By age. Every catch fleet's weights are grouped alike."""
    if name not in rows.given:
        flag.refuse(f"needs ${name}.")
    entry, count = rows.given[name], len(rows.stock.ages)
    first, *others = entry.matrix(max(len(entry.values) // count, 1), count)
    if min(first) < 0:
        entry.refuse(f"needs a key for every age, since ${flag.name} is on.")
    if any(list(map(row.index, row)) != list(map(first.index, first)) for row in others):
        entry.refuse("groups the ages differently for different fleets, which Otolith lacks.")
    return first


def _processes(rows: Rows) -> dict[str, Any]:
    section: dict[str, Any] = {"processes": {}, "process_means": {}, "process_observation_sd": {}}
    for kind, (flag, means, sd) in PROCESSES.items():
        if (entry := _in_use(rows, flag, "0")) is None:
            continue
        section["processes"][kind] = entry.word(str(entry.integers(1)[0]), _FORMS)
        for setting, name in (("process_means", means), ("process_observation_sd", sd)):
            if name is not None:
                keys = zip(process_keys(rows, entry, name), rows.stock.ages, strict=True)
                section[setting][kind] = groups((key, "", age) for key, age in keys)
    return section
