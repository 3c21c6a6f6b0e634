"""What Otolith raises, and the phrases its messages share."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from itertools import groupby


class InputError(ValueError):
    """Bad data or settings. The message names the place, the cause and, if there is one, the way out."""


class NotApplicableError(InputError):
    """The request is sound but this fit cannot support it. The message says why."""


class WorkersLostError(InputError):
    """The workers cannot go on, through no fault of any one job. Running again may succeed."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence offering the nearest valid name, or all of them when none is near."""
    valid = {choice.lower(): choice for choice in choices}
    nearest = get_close_matches(word.lower(), valid, n=1, cutoff=0.55)
    if nearest:
        return f"Did you mean '{valid[nearest[0]]}'?"
    return f"Choose from: {', '.join(valid.values())}." if valid else "There are none to choose from."


def first_few(names: Sequence[str], most: int, separator: str = ", ") -> str:
    """Up to `most` names, and a count of the rest."""
    return separator.join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def listed_with_and(words: Sequence[str]) -> str:
    """Such as "Fmsy, Bmsy and MSY"."""
    *others, last = words
    if not others:
        return last
    return f"{', '.join(others)} and {last}"


def spans(numbers: Iterable[int]) -> str:
    """Years or ages as runs: 1990, 1991, 1992, 1995 reads '1990-1992, 1995'."""
    ordered = sorted({int(number) for number in numbers})
    runs = [[n for _, n in run] for _, run in groupby(enumerate(ordered), lambda pair: pair[1] - pair[0])]
    return ", ".join(str(run[0]) if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs)
