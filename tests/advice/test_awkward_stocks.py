"""Ordinary stocks whose data have a twist, each against the same stock without it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pinned_cases import AGREED, fitted

from otolith import advise

EXACT = AGREED | {"draws": 0}


def with_tables(data, **tables):
    tables = {kind: data.constant(table, kind) if np.isscalar(table) else table for kind, table in tables.items()}
    return replace(data, tables={**data.tables, **tables})


def refitted_as(fit, **tables):
    """The same estimates, with other biology."""
    return replace(fit, data=with_tables(fit.data, **tables))


@pytest.mark.parametrize(("f_before", "judged"), [(0.1, "next-year"), (0.49, "next-year"), (0.5, "same-year")])
def test_a_catch_is_judged_by_the_first_ssb_that_most_of_it_affects(f_before, judged):
    fit = refitted_as(fitted("state-space"), f_before_spawning=f_before)
    points = EXACT | {"blim": 150_000, "btrigger": 200_000}
    found = advise(fit, **points)
    pd.testing.assert_frame_equal(found.options, advise(fit, **points, affected_ssb=judged).options)
    aimed = found.options.set_index("scenario").loc["blim"]
    assert aimed["size" if judged == "same-year" else "next_size"] == pytest.approx(150_000)


def test_a_spring_spawner_below_blim_is_not_closed_if_it_recovers_in_the_year():
    fit = refitted_as(fitted("state-space"), f_before_spawning=0.1)
    points = EXACT | {"blim": 200_000, "btrigger": 210_000}
    assert advise(fit, **points).advised.catch > 30_000
    assert advise(fit, **points, affected_ssb="same-year").advised.catch == 0
