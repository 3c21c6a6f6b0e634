"""What each file and column was taken as, and why."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Decision:
    """About one file, sheet or object, or about one of its columns.

    Attributes:
        taken_as: what it holds, in words. It is empty for what was left out.
        doubtful: whether it was left out although it looks like catch or a survey.
    """

    source: str
    column: str
    taken_as: str
    reason: str
    doubtful: bool = False


@dataclass(kw_only=True)
class Log:
    """The decisions and warnings of one reading."""

    warnings: list[str] = field(default_factory=list)
    decisions: list[Decision] = field(default_factory=list)

    def took(self, source: str, taken_as: str, reason: str, column: str = "") -> None:
        self.decisions.append(Decision(source, column, taken_as, reason))

    def left_out(self, source: str, reason: str, column: str = "", *, doubtful: bool = False) -> None:
        self.decisions.append(Decision(source, column, "", reason, doubtful))

    def skipped_column(self, source: str, column: str, reason: str) -> None:
        """Leave out a column, with a warning. This replaces an earlier decision about it."""
        self.decisions[:] = [made for made in self.decisions if (made.source, made.column) != (source, column)]
        self.left_out(source, reason, column)
        self.warnings.append(f"{source}: column '{column}' is not used: {reason}.")
