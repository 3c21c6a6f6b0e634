"""What a diagnostic gives back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from otolith.diagnostics.verdict import Check
from otolith.printing import printable
from otolith.results import Exhibit


@dataclass(frozen=True, eq=False, repr=False)
class Finding:
    """The result of one diagnostic.

    Attributes:
        values: its numbers by name, as they go into diagnostics.json.
        checks: its lines of the verdict. A diagnostic that applies but could not be carried out has only a failed one.
        exhibits: its tables and figures, by name.
        skipped: why it does not apply to this fit. It then has nothing else.
    """

    values: Mapping[str, Any] = field(default_factory=dict)
    checks: tuple[Check, ...] = ()
    exhibits: Mapping[str, Exhibit] = field(default_factory=dict)
    skipped: str = ""

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return {name: exhibit.table.copy() for name, exhibit in self.exhibits.items()}

    def __repr__(self) -> str:
        if self.skipped:
            return f"<Finding: does not apply. {self.skipped}>"
        lines = [f"{'passed' if check.passed else check.level}: {check.text}" for check in self.checks]
        return f"<Finding: {'; '.join(lines) or 'no checks'}>"

    def __str__(self) -> str:
        return printable(repr(self))
