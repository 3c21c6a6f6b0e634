"""How a fit can fail: one list of causes for every model, and the words that go with a failure."""

from enum import StrEnum
from typing import NamedTuple

CONVERGED = "converged"
"""The status of a fit that succeeded."""


class Cause(StrEnum):
    """Why a fit failed. Code decides by the cause; the fit's `status` gives the details to people."""

    REFUSED = "refused"
    """The model cannot take these data or settings."""
    NO_START = "no-start"
    """The objective cannot be computed at the starting values."""
    NO_OPTIMUM = "no-optimum"
    """The search stopped short of an optimum."""
    NOT_DETERMINED = "not-determined"
    """The data do not determine some of the parameters or states."""
    BREAKDOWN = "breakdown"
    """The model's own equations do not hold where the search ended, as when a catch exceeds the stock."""
    IMPLAUSIBLE = "implausible"
    """The search found an optimum, but the estimates there cannot be believed."""
    OTHER = "other"
    """A crash, or a status that was given without a cause."""


class FitFailure(NamedTuple):
    """One failure of a fit.

    Attributes:
        cause: its kind.
        status: what went wrong, in a few words.
        remedy: what to change, in whole sentences.
    """

    cause: Cause
    status: str
    remedy: str = ""
