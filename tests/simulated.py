"""A small simulated stock as arrays and as the text of files, and what tests ask of a reading."""

import numpy as np

YEARS = range(2011, 2021)
_rng = np.random.default_rng(11)
CATCH = (np.array([600, 2000, 1500, 900, 1200]) * _rng.lognormal(0, 0.4, (10, 5))).round(1)
INDEX = (np.array([1500, 900, 500, 250]) * _rng.lognormal(0, 0.4, (10, 4))).round(1)
WEIGHT = (np.array([0.1, 0.3, 0.6, 0.85, 1.1]) * _rng.lognormal(0, 0.03, (10, 5))).round(3)
MATURITY = np.tile([0, 0.3, 0.8, 1, 1], (10, 1))


def csv(values, headings=None):
    values = np.asarray(values, dtype=float).reshape(len(values), -1)
    rows = [
        ["Year", *(headings or range(1, values.shape[1] + 1))],
        *([y, *row] for y, row in zip(YEARS, values, strict=False)),
    ]
    return "".join(",".join(map(str, row)).replace("nan", "NA") + "\n" for row in rows)


def lowestoft(values, code=2):
    form = 1 if np.ndim(values) == 2 else 5
    rows = [" ".join(map(str, np.atleast_1d(row))).replace("nan", "NA") for row in values]
    return "\n".join(["Simulated", f"1 {code}", "2011 2020", "1 5", str(form), *rows, ""])


def warned(data, words):
    return any(words in warning for warning in data.warnings)


def taken(data):
    """What each file, or column, was taken as."""
    return {made.column or made.source: made.taken_as for made in data.decisions}


def same(table, values):
    np.testing.assert_allclose(table.values, np.reshape(values, table.values.shape), rtol=1e-9)
    assert np.isfinite(table.values).any()
