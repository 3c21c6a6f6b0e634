"""The largest input Otolith takes. Each limit is far above real use and is checked before allocating."""

from otolith.errors import InputError

MAX_YEARS = 2000
MAX_AGES = 200
MAX_CELLS = 20_000
"""Years times ages, in a stock."""
MAX_SURVEYS = 200
MAX_FILE_BYTES = 20_000_000
MAX_LINES = 500_000
MAX_TABLE_CELLS = 5_000_000
"""In one CSV file or sheet."""
MAX_UNPACKED_BYTES = 200_000_000
MAX_LABEL = 9999


def checked_range(first: int, last: int, what: str, place: str) -> range:
    """The years or ages from `first` to `last`, if they are in order and within the limit."""
    limit = MAX_YEARS if what == "years" else MAX_AGES
    if last < first:
        raise InputError(f"{place}: the {what} run backwards, from {first} to {last}.")
    if last - first >= limit:
        raise InputError(
            f"{place}: {what} {first} to {last} are more than the limit of {limit} {what}. Look for a typing slip."
        )
    if first < 0 or last > MAX_LABEL:
        raise InputError(f"{place}: {what} must lie between 0 and {MAX_LABEL}, not {first} to {last}.")
    return range(first, last + 1)
