"""Values that were only written with another precision are not revisions, and real revisions are still found."""

from dataclasses import replace

import numpy as np
import pytest

from otolith.comparison import Run
from otolith.comparison.differences import data_differences
from otolith.comparison.rounding import changes_between
from otolith.data import AgeTable, BiomassSeries, Survey
from otolith.data.supplements import Matrices, Tags
from otolith.data.timed import Timed
from otolith.outcomes import Record


def written(values, form):
    return np.vectorize(lambda value, own: float(own % value))(values, np.array(form))


def single(values):
    return values.astype(np.float32).astype(float)


def weights(seed=0):
    return written(np.random.default_rng(seed).lognormal(np.log([0.1, 0.3, 0.55, 0.8, 1.1, 12]), 0.1, (20, 6)), "%.7f")


WAYS = {
    "six decimals": lambda values: written(values, "%.6f"),
    "three decimals": lambda values: written(values, "%.3f"),
    "four figures": lambda values: written(values, "%.4g"),
    "single": single,
    "single, printed short": lambda values: values.astype(np.float32).astype(str).astype(float),
    "single, printed long": lambda values: written(single(values), "%.9g"),
    "single, with six decimals": lambda values: written(single(values), "%.6f"),
    "by column": lambda values: written(values, ["%.5f", "%.3g", "%.7f", "%.2f", "%.6g", "%.1f"]),
    "early years": lambda values: np.vstack([written(values[:4], "%.3f"), values[4:]]),
    "by year": lambda values: np.vstack([written(values[:9], "%.3f"), written(values[9:], "%.5f")]),
}


@pytest.mark.parametrize("way", WAYS)
def test_another_precision_is_no_revision_and_hides_none(way):
    for seed in range(10):
        fine = weights(seed)
        coarse = WAYS[way](fine)
        for pair in ((fine, coarse), (coarse, fine)):
            changes = changes_between(*pair)
            assert not changes.revised.any() and not changes.doubtful.any()
        coarse[12, 0] *= 1.02  # with more digits than the rest
        coarse[15, 1] += 0.002
        for pair in ((fine, coarse), (coarse, fine)):
            assert np.argwhere(changes_between(*pair).revised).tolist() == [[12, 0], [15, 1]]


def test_a_lone_change_is_judged_by_the_rest_of_its_table():
    before = written(weights(), ["%.7f"] * 4 + ["%.2f"] * 2)
    before[3, 4] = 1.1234567
    after = written(before, ["%.4f"] * 4 + ["%.2f"] * 2)
    assert not changes_between(before, after).revised.any()
    assert changes_between(before[:, 4:], after[:, 4:]).revised.sum() == 1
    after = written(before, "%.3f")
    after[6, 5] += 0.0004
    assert np.argwhere(changes_between(before, after).revised).tolist() == [[6, 5]]


def test_a_value_that_gains_digits_while_the_rest_lose_them_is_revised():
    before = written(weights(), "%.3f")
    after = written(before, "%.3g")
    after[6, 1] *= 1.001
    assert np.argwhere(changes_between(before, after).revised).tolist() == [[6, 1]]


def test_one_long_value_may_be_shortened_alone():
    before = written(weights(), "%.3f")
    before[6, 5] = 269.612188581
    assert not changes_between(before, written(before, "%.6f")).revised.any()


def test_decimals_against_significant_figures():
    changes = changes_between(written(weights(), "%.3f"), written(weights(), "%.4g"))
    assert not changes.revised.any()


@pytest.mark.parametrize("decimals", [2, 5, 7])
def test_a_change_in_the_last_digit_is_a_revision(decimals):
    before = written(weights(), f"%.{decimals}f")
    for cell in np.ndindex(before.shape):
        after = before.copy()
        after[cell] = round(after[cell] + 10.0**-decimals, decimals)
        assert np.argwhere(changes_between(before, after).revised).tolist() == [list(cell)]
    everywhere = changes_between(before, written(before + 10.0**-decimals, f"%.{decimals}f"))
    single_cannot_explain = np.spacing(before.astype(np.float32)) < 10.0**-decimals / 2
    assert everywhere.revised[single_cannot_explain].all()


def test_a_small_revision_is_found_among_rounded_values():
    before = weights()
    for cell in np.ndindex(before.shape):
        after = written(before, "%.4f")
        after[cell] = round(after[cell] + 2e-4, 4)
        assert np.argwhere(changes_between(before, after).revised).tolist() == [list(cell)]


@pytest.mark.parametrize("part", [np.s_[:], np.s_[3], np.s_[:, 2], np.s_[3, 2]], ids=str)
def test_values_multiplied_by_nearly_one_are_revised(part):
    before = written(weights(), "%.2f")
    after = before.copy()
    after[part] *= 1.0001
    assert (changes_between(before, after).revised == (before != after)).all()


@pytest.mark.parametrize(
    ("old", "new", "is_revised"),
    [(0.2, 0.24, True), (0.2, 0.201, True), (0.0, 0.001, True), (1230, 1234, True), (1 / 3, 0.333, False)],
)
def test_a_value_that_is_the_same_in_every_year_is_judged_as_one(old, new, is_revised):
    before, after = np.full((20, 6), float(old)), np.full((20, 6), float(new))
    assert changes_between(before, after).revised.any() == changes_between(after, before).revised.any() == is_revised


def differences(old, new):
    table = data_differences({"old": Run(Record(old), ""), "new": Run(Record(new), "")})
    return dict(zip(table.part, table.difference, strict=True))


def with_weights(stock, values):
    return replace(stock, tables={**stock.tables, "stock_weight": AgeTable(2001, 1, values)})


def test_what_the_table_says(whiting):
    fine = weights()
    fine[2, 0] = 0.0501234
    old = with_weights(whiting, fine)
    assert differences(old, with_weights(whiting, written(fine, "%.6f"))) == {}
    coarse = written(fine, "%.1f")
    coarse[5, 4] = 1.5
    revised, rounded = differences(old, with_weights(whiting, coarse))["stock weight"].split("; ")
    assert revised.startswith("1 value revised in 2006, most in 2006 at age 5")
    assert "as if by rounding in 2001-2020" in rounded and "most in" in rounded


@pytest.mark.parametrize(
    "worked_out",
    [lambda table: table[:, :1] / table[:, 1:2], lambda table: table[:, 1:5].sum(axis=1, keepdims=True)],
    ids=["over effort", "plus group"],
)
def test_values_worked_out_from_rounded_ones_are_kept_apart_from_a_revision(worked_out):
    before, after = worked_out(weights()), worked_out(written(weights(), "%.5f"))
    after[7] *= 1.01
    changes = changes_between(before, after)
    assert np.argwhere(changes.revised).tolist() == [[7, 0]] and changes.doubtful.any()


def test_timings_tags_and_covariances_may_be_rounded_too(whiting):
    def stock(form, scanned=1.0, year=2010):
        survey = replace(whiting.surveys[0], timing=tuple(written([1 / 12, 1 / 3], form)))
        tags = [[2005, year, 2001, written(scanned * 1e4 / 7, form), 100, 3, 1]]
        matrices = Matrices("cov", 2001, 1, written([np.diag(row) for row in weights()], form))
        return replace(whiting, surveys=(survey,), tags=Tags(tags), observation_matrices={"catch": matrices})

    assert differences(stock("%.9g"), stock("%.5g")) == {}
    assert len(differences(stock("%.9g"), stock("%.1g"))) == 3
    for changed in (stock("%.5g", scanned=1.001), stock("%.5g", year=2011)):
        assert differences(stock("%.9g"), changed) == {"tags": "changed"}


def test_series_by_time_may_be_rounded_too():
    def series(form, delay=0.0):
        times = 2001 + np.arange(20) + np.linspace(0.3, 0.7, 20) + delay
        index = Timed(written(times, form), 0.0, written(weights()[:, 2], form), 1.0)
        survey = Survey("Trawl", index.yearly(), (0.25, 0.75), "biomass")
        return BiomassSeries(catch=AgeTable.yearly(2001, np.ones(20)), surveys=(survey,), within_year={"Trawl": index})

    assert differences(series("%.7f"), series("%.4f")) == {}
    assert list(differences(series("%.7f"), series("%.4f", delay=0.01))) == ["times and sd factors of 'Trawl'"]
