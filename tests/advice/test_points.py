"""The procedure that turns a fit into ICES's reference points."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import reference

import otolith
from otolith.config.loading import load_setup
from otolith.examples import copy_example
from otolith.projection.history import History
from otolith.projection.stock_recruit import Pairs, fit_curve
from otolith.reference_points.biomass_limits import BREAKPOINT, GOOD_RECRUITMENT, LOWEST_SSB, BlimProposal, propose_blim
from otolith.reference_points.equilibrium import AgeEquilibrium, yield_and_size
from otolith.reference_points.inputs import conditions_of, pairs_of
from otolith.reference_points.procedure import reference_points
from otolith.reference_points.settings import PointSettings
from otolith.reference_points.simulated import trigger_at_fmsy


@pytest.fixture(scope="module")
def fit(whiting):
    return otolith.StateSpace().fit(whiting)


def worked_out(fit, **chosen):
    with np.errstate(all="ignore"):
        return reference_points(fit, PointSettings(**({"msy_replicates": 100} | chosen)))


def usable(found):
    return {name: p.estimate for name, p in found.points.items() if name not in found.undetermined}


def official_fit(name):
    setup = load_setup(reference("stocks", name), reference("stocks", name, "model.cfg"))
    return setup.model("state-space").fit(setup.data)


def with_recruits(fit, recruits_of):
    """Recruitment at age 1 as a function of the SSB of the year before."""
    old, ssb = fit.trajectories["recruitment"], fit.trajectories["ssb"].estimate
    new = replace(old, estimate=np.append(old.estimate[0], recruits_of(ssb[:-1])))
    return replace(fit, trajectories={**fit.trajectories, "recruitment": new})


@pytest.mark.parametrize(("name", "ices", "kind"), [("nscod", 118e3, 3), ("nsher", 800e3, 2), ("nssaithe", 107e3, 5)])
def test_the_proposed_blim_is_near_icess(name, ices, kind):
    found = worked_out(official_fit(name))
    assert 0.5 < found.points["blim"].estimate / ices < 2
    assert f"type {kind}" in found.basis["blim"]
    assert found.target == "fmsy_simulated"
    assert all(0.5 < value / ices < 2 for value in found.candidates["blim"].values())


@pytest.mark.parametrize("name", ["nscod", "nsher"])
def test_from_the_files_to_eqsims_points(name):
    """Cod has discards, and herring spawns in autumn, which the default lag must allow for. One seed is noisier."""
    case = json.loads(reference("eqsim", name, "settings.json").read_text())
    expected = pd.read_csv(reference("eqsim", name, "expected", "points.csv")).mean()
    chosen = {"blim": case["blim"], "btrigger": case["btrigger"], "msy_ssb_cv": case["runs"]["rule"]["ssbcv"]}
    found = worked_out(official_fit(name), **chosen, msy_replicates=1000)
    names = {"fmsy_simulated": "fmsy", "fmsy_lower": "flower", "fp05": "fp05", "flim": "flim"}
    for ours, theirs in names.items():
        assert found.points[ours].estimate == pytest.approx(expected[theirs], abs=0.02), ours
    assert found.points["fmsy_upper"].estimate == pytest.approx(min(expected.fupper, expected.fp05), abs=0.02)


def test_without_noise_the_simulated_points_are_the_deterministic_ones(fit):
    exact = with_recruits(fit, lambda ssb: 1e6 * ssb / (ssb + 3e4))
    years = {"average_years": 1, "msy_biology_years": 1, "msy_selectivity_years": 1}
    found = worked_out(exact, **years, stock_recruit="beverton-holt", msy_f_cv=0, blim=1e3).points
    for name in ("fmsy", "bmsy", "msy"):
        assert found[f"{name}_simulated"].estimate == pytest.approx(found[name].estimate, rel=0.01)


def test_fp05_caps_fmsy_and_its_range_is_read_again(fit):
    free = usable(worked_out(fit, blim=1e4, btrigger=1e4))
    blim = 0.85 * free["bmsy_simulated"]
    found = worked_out(fit, blim=blim, btrigger=blim, msy_curves=["beverton-holt", "ricker", "segmented"])
    capped = usable(found)
    assert capped["fmsy_simulated"] == capped["fmsy_upper"] == capped["fpa"] == capped["fp05"] < free["fmsy_simulated"]
    assert capped["fmsy_unconstrained"] == free["fmsy_simulated"]
    table = found.exhibits["long_term"].table.set_index("target_f")
    yields = table.query("series == 'Constant F' and panel == 'Yield'").estimate
    assert np.interp(capped["fmsy_lower"], yields.index, yields) == pytest.approx(
        0.95 * capped["msy_simulated"], rel=0.02
    )
    risks = table.query("series == 'Harvest rule' and panel == '% of years below Blim'").estimate
    assert risks[capped["fp05"]] == pytest.approx(5, abs=0.3)


def test_bmsy_and_msy_belong_to_an_fmsy_that_an_agreed_range_puts_beyond_the_grid(fit):
    """Without noise, the simulated stock settles on the deterministic equilibrium at that F."""
    exact = with_recruits(fit, lambda ssb: 1e6 * ssb / (ssb + 3e4))
    years = {"average_years": 1, "msy_biology_years": 1, "msy_selectivity_years": 1}
    chosen = years | {"stock_recruit": "beverton-holt", "msy_f_cv": 0, "blim": 1e3}
    table = worked_out(exact, **chosen).exhibits["long_term"].table
    f = 1.3 * table.query("series == 'Constant F'").target_f.max()
    found = worked_out(exact, **chosen, fmsy_lower=f).points

    equilibrium = AgeEquilibrium(exact, PointSettings(**chosen))
    expected = yield_and_size(equilibrium, equilibrium.curve, np.array([f]))
    assert found["fmsy_simulated"].estimate == f
    assert found["bmsy_simulated"].estimate == pytest.approx(expected.size[0], rel=0.01)
    assert found["msy_simulated"].estimate == pytest.approx(expected.yields[0], rel=0.01)


def test_agreed_points_feed_the_steps_that_depend_on_them(fit):
    margin, free = np.exp(1.645 * 0.2), usable(worked_out(fit))
    assert free["bpa"] == pytest.approx(margin * free["blim"])
    found = usable(worked_out(fit, bpa=70_000, fpa=0.15))
    assert (found["blim"], found["fmsy_simulated"], found["fmsy_upper"]) == pytest.approx((70_000 / margin, 0.15, 0.15))
    found = usable(worked_out(fit, btrigger=10_000, flim=0.2))
    assert (found["blim"], found["bpa"], found["fpa"]) == pytest.approx((10_000 / margin, 10_000, 0.2 / margin))
    assert worked_out(fit, fmsy=0.01).basis["btrigger"].startswith("provisional: Bpa, as F has not been")
    assert "5th percentile" in worked_out(fit, fmsy=2.0).basis["btrigger"]


@pytest.mark.parametrize(
    ("at_fmsy", "latest", "previous", "expected"),
    [
        (90, 500, 200, 100),
        (150, 500, 200, 200),
        (300, 500, 200, 300),
        (300, 250, 200, 250),
        (300, 50, 200, 200),
        (300, 50, 0, 100),
    ],
)
def test_the_decision_tree_of_msy_btrigger(at_fmsy, latest, previous, expected):
    assert trigger_at_fmsy(100, at_fmsy, latest, previous)[0] == expected


RATE, SIZE = st.none() | st.floats(0.02, 2), st.none() | st.floats(1e3, 1e6)


@settings(max_examples=12)
@given(st.tuples(*[RATE] * 5), st.tuples(*[SIZE] * 3))
def test_whatever_is_agreed_the_points_in_use_are_in_order(fit, rates, sizes):
    agreed = {}
    for names, values in (
        (("fmsy_lower", "fmsy", "fmsy_upper", "fpa", "flim"), rates),
        (("blim", "bpa", "btrigger"), sizes),
    ):
        given_names = [name for name, value in zip(names, values, strict=True) if value]
        agreed |= dict(zip(given_names, sorted(filter(None, values)), strict=True))
    found = worked_out(fit, **agreed)
    points = usable(found)
    assert {name: points[name] for name in agreed} == agreed
    assert points[found.target] > 0 if found.has_target else found.points["fpa"].estimate == 0
    centre = "fmsy" if "fmsy" in agreed else "fmsy_simulated"
    chains = [("blim", "bpa", "btrigger"), ("blim", "bmsy"), ("blim", "bmsy_simulated")]
    chains += [("fmsy_lower", centre, "fmsy_upper"), (found.target, "fpa", "flim")]
    for chain in chains:
        values = [points[name] for name in chain if name in points]
        assert values == sorted(values), chain


def test_a_blim_above_bmsy_sets_the_msy_points_aside(fit):
    found = worked_out(fit, blim=5e6)
    assert {"fmsy", "bmsy", "fmsy_simulated", "fmsy_lower", "fmsy_upper", "fp05", "flim"} <= set(found.undetermined)
    assert not found.has_target
    assert any("even without fishing" in warning for warning in found.warnings)


def test_a_range_that_does_not_hold_the_agreed_fmsy_is_set_aside_whole(fit):
    free = usable(worked_out(fit))
    for fmsy, position in ((0.5 * free["fmsy_lower"], "starts at"), (1.5 * free["fmsy_upper"], "ends at")):
        found = worked_out(fit, fmsy=fmsy)
        assert {"fmsy_lower", "fmsy_upper"} <= set(found.undetermined)
        assert f"; not used: the simulated Fmsy range {position}" in found.basis["fmsy_lower"]
        (warning,) = (warning for warning in found.warnings if "Fmsy lower" in warning)
        assert warning.startswith(f"Fmsy lower and Fmsy upper are not used, since the simulated Fmsy range {position}")
        assert warning.endswith("set advice.fmsy_lower and advice.fmsy_upper to agreed values.")


def test_a_warning_names_only_the_deterministic_points_that_are_set_aside(fit):
    exact = with_recruits(fit, lambda ssb: 1e6 * ssb / (ssb + 3e5))
    found = worked_out(exact, fpa=0.05, blim=1e3)
    assert "fmsy" in found.undetermined and "bmsy" not in found.undetermined
    assert any(warning.startswith("The deterministic Fmsy is not used, since") for warning in found.warnings)


def test_a_proxy_stays_below_flim_when_fp05_is_not_determined(fit):
    steep = with_recruits(fit, lambda ssb: 0.02 * ssb**1.5)
    found = worked_out(steep, stock_recruit="beverton-holt", blim=1e5)
    points = usable(found)
    assert "fp05" in found.undetermined
    assert points[found.target] <= points["fpa"] == pytest.approx(points["flim"] * np.exp(-1.645 * 0.2))


def test_a_stock_that_cannot_be_simulated_is_still_fished_below_an_agreed_flim(fit):
    four_pairs = with_recruits(fit, lambda ssb: np.where(np.arange(len(ssb)) < len(ssb) - 4, np.nan, 1e6))
    flim = 0.5 * worked_out(four_pairs).points["f35spr"].estimate
    found = worked_out(four_pairs, flim=flim)
    assert found.points[found.target].estimate == pytest.approx(flim * np.exp(-1.645 * 0.2))


def test_an_excluded_year_that_has_no_pair_is_reported(fit):
    warnings = worked_out(fit, stock_recruit_excluded=(1995, 1895)).warnings
    assert any("stock_recruit_excluded names 1895," in warning for warning in warnings)


def test_recruitment_without_a_plateau_is_segmented_at_blim(fit):
    found = worked_out(with_recruits(fit, lambda ssb: 0.02 * ssb**1.5))
    assert "type 3" in found.basis["blim"]
    assert any("does not level off" in warning for warning in found.warnings)
    np.testing.assert_allclose(1 / found.replicate_curves.beta, found.points["blim"].estimate)


def test_poor_recent_recruitment_gives_a_lower_fmsy_as_a_candidate(fit):
    def falling(ssb):
        return np.where(np.arange(len(ssb)) < len(ssb) - 11, 1e6, 4e5) * np.exp(0.2 * np.sin(np.arange(len(ssb)) ** 2))

    chosen = {"blim": 5e4, "btrigger": 5e4, "msy_curves": "segmented-at-blim"}
    found = worked_out(with_recruits(fit, falling), **chosen)
    recent = found.points["fmsy_recent"].estimate
    assert recent in found.candidates["target"].values()
    assert found.target == "fmsy_simulated" and recent < 0.9 * found.points[found.target].estimate
    assert any("stock_recruit_years" in warning for warning in found.warnings)
    assert "fmsy_recent" not in worked_out(with_recruits(fit, lambda ssb: falling(ssb)[::-1]), **chosen).points


def test_the_points_scale_with_the_units(fit):
    scaled = {name: replace(t, estimate=t.estimate * 1e6, se=t.se * 1e6) for name, t in fit.trajectories.items()}
    other = replace(fit, trajectories=scaled | {"fbar": fit.trajectories["fbar"]})
    one, two = usable(worked_out(fit)), usable(worked_out(other))
    assert two == pytest.approx({name: v * (1 if name[0] == "f" else 1e6) for name, v in one.items()}, rel=5e-3)


PATTERNS = {
    1: lambda s, noise: np.exp(noise) * np.where(np.arange(60) % 10 == 5, 20, 1),
    2: lambda s, noise: np.minimum(s, 4) * np.exp(noise),
    3: lambda s, noise: s * np.exp(noise),
    4: lambda s, noise: np.exp(noise) / s**0.5,
    5: lambda s, noise: np.exp(noise),
}


def proposal(spawners, recruits, lightly_fished=False, stock_type=None):
    curve = fit_curve("segmented", spawners, recruits, 0, np.random.default_rng(0))
    pairs = Pairs(np.arange(len(spawners)), spawners, recruits, 1)
    return propose_blim(
        pairs,
        breakpoint=1 / curve.beta[0],
        lowest_ssb=spawners.min(),
        bpa_over_blim=1.4,
        lightly_fished=lightly_fished,
        stock_type=stock_type,
    )


@pytest.mark.parametrize("kind", PATTERNS)
def test_simulated_patterns_are_mostly_recognised(kind):
    rng, recognised = np.random.default_rng(kind), 0
    for _ in range(40):
        spawners = rng.uniform(1, 10, 60)
        recognised += f"type {kind}" in proposal(spawners, PATTERNS[kind](spawners, rng.normal(0, 0.3, 60))).reason
    assert recognised >= 32


def test_each_type_takes_its_own_blim():
    spawners, recruits = np.arange(10.0, 22), np.array([5.0, 1, 6, 2, 7, 1, 2, 40, 3, 8, 1, 9])
    expected = {1: 17, 3: (10 + 12 + 14) / 3, 4: 10 / 1.4, 5: 10, 6: 10 / 1.4}
    for kind, blim in expected.items():
        found = proposal(spawners, recruits, stock_type=kind)
        assert found.values[found.chosen] == pytest.approx(blim)
    assert "type 6" in proposal(spawners, recruits, lightly_fished=True).reason


def test_a_candidate_above_bmsy_gives_way_to_a_lower_one():
    found = BlimProposal(
        {LOWEST_SSB: 1, GOOD_RECRUITMENT: 2, BREAKPOINT: 5}, BREAKPOINT, (BREAKPOINT, GOOD_RECRUITMENT), "type 2"
    ).below(4)
    assert (found.chosen, found.defensible) == (GOOD_RECRUITMENT, (GOOD_RECRUITMENT,))


def test_the_years_and_lag_are_as_set(fit):
    chosen = PointSettings(
        recruit_lag=2,
        stock_recruit_years=(1990, 2000),
        stock_recruit_excluded=1995,
        msy_biology_years=(2001, 2004),
        msy_selectivity_years=2,
        msy_averaged="selectivity",
    )
    pairs, conditions = pairs_of(History(fit), chosen), conditions_of(History(fit), chosen)
    assert pairs.years.tolist() == [1990, 1991, 1992, 1993, 1994, 1996, 1997, 1998, 1999, 2000]
    assert (pairs.spawners[0], pairs.recruits[0]) == pytest.approx(
        (fit.trajectories["ssb"].at(1990), fit.numbers[1][1992])
    )
    np.testing.assert_allclose(conditions.biology.stock_weight, fit.data.at("stock_weight", range(2001, 2005)))
    f = fit.fishing_mortality.loc[2023:2024].to_numpy()
    np.testing.assert_allclose(conditions.fishery.selectivity[0], (f / f[:, 2:6].mean(axis=1)[:, None]).mean(axis=0))


@pytest.mark.parametrize(
    ("chosen", "message"),
    [
        ({"bpa": 2, "btrigger": 1}, "'bpa': it cannot be above btrigger"),
        ({"fmsy": 0.5, "flim": 0.4}, "'fmsy': it cannot be above flim"),
        ({"stock_recruit_years": (2020, 2030)}, "leave 4 stock-recruit pairs"),
        ({"msy_biology_years": (1900, 1910)}, "msy_biology_years is 1900-1910, but none of those years"),
    ],
)
def test_impossible_settings_are_refused(fit, chosen, message):
    with pytest.raises(otolith.InputError, match=message):
        worked_out(fit, **chosen)


def test_a_model_without_ages_says_that_it_has_no_simulated_points(tmp_path):
    data = otolith.read(copy_example("yellowfin", tmp_path / "y"))
    found = otolith.advise(otolith.DelayDifference(natural_mortality=0.6, rho=1, omega=0).fit(data))
    assert "only deterministic" in found.undetermined["fmsy_simulated"]
    assert np.isnan(found.reference_points.set_index("name").estimate["fp05"])
    assert found.target == "f35spr"
