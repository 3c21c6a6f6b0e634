"""The checks of a fit, how much each counts against it, and the grade that they add up to."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum

MATERIAL_SIZE = 0.10
"""A smaller error in stock size, as a share of it, is not worth a caution however significant it is."""
MATERIAL_F = 0.15
"""The same for F, which every model estimates less well."""

_LABELS = {
    "leave_out": "leave one out",
    "self_test": "self-test",
    "natural_mortality": "the assumed M",
    "repeated_data": "data that count twice",
}


class Level(StrEnum):
    """How much a check counts against the advice."""

    STOP = "stop"
    """The fit can give no advice."""
    CAUTION = "caution"
    """There is evidence that the advice is biased."""
    NOTE = "note"
    """Worth knowing, but no reason to doubt the advice. A check that is passed is always a note."""


class Grade(StrEnum):
    """The verdict on a fit in one word: the worst level among its checks."""

    SOUND = "sound"
    CAUTION = "caution"
    REJECTED = "rejected"


@dataclass(frozen=True)
class Check:
    """One line of the verdict.

    Attributes:
        passed: whether the fit met the test.
        text: what was found, in sentences.
        remedy: what to do if the check is not passed.
        name: the test, such as "retrospective".
        level: how much the result counts. If it is not passed and no level is given, it is a caution.
        size_bias, f_bias: how far too high this evidence puts the last stock size and mean F, as shares of the right
            values. So 0.3 is 30% too high, and -0.2 is 20% too low. They are None if it gives no figure.
    """

    passed: bool
    text: str
    remedy: str = ""
    name: str = ""
    level: Level = Level.CAUTION
    size_bias: float | None = None
    f_bias: float | None = None

    def __post_init__(self) -> None:
        # The class is frozen, and this is Python's way to set its fields while it is being built.
        object.__setattr__(self, "passed", bool(self.passed))
        object.__setattr__(self, "level", Level.NOTE if self.passed else Level(self.level))

    @property
    def counts(self) -> bool:
        """Whether it reaches the headline and lowers the grade."""
        return self.level is not Level.NOTE


def caution_if(matters: bool) -> Level:
    if matters:
        return Level.CAUTION
    return Level.NOTE


def grade_of(checks: Iterable[Check]) -> Grade:
    levels = {check.level for check in checks}
    if Level.STOP in levels:
        return Grade.REJECTED
    if Level.CAUTION in levels:
        return Grade.CAUTION
    return Grade.SOUND


def label_of(name: str) -> str:
    """What a sentence calls a check or a diagnostic."""
    return _LABELS.get(name, name.replace("_", " "))


def too_high_or_low(bias: float) -> str:
    """A relative bias in words, such as "30% too high"."""
    if bias > 0:
        return f"{bias:.0%} too high"
    return f"{-bias:.0%} too low"


def caution_sentence(checks: Iterable[Check]) -> str:
    """The cautions among these checks, each with its direction and size, for a headline. Empty if there are none."""
    clauses = [_clause(check) for check in checks if check.level is Level.CAUTION]
    if not clauses:
        return ""
    return f"The checks call for caution: {'; '.join(dict.fromkeys(clauses))}."


def _clause(check: Check) -> str:
    label = label_of(check.name) or "another check"
    effects = []
    if check.size_bias is not None and abs(check.size_bias) >= MATERIAL_SIZE:
        effects.append(f"stock size may be {too_high_or_low(check.size_bias)}")
    if check.f_bias is not None and abs(check.f_bias) >= MATERIAL_F:
        effects.append(f"F may be {too_high_or_low(check.f_bias)}")
    if not effects:
        return label
    return f"{label} ({' and '.join(effects)})"
