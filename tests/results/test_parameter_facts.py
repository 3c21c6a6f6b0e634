"""Each model states the family, fleets and ages of its parameters, and the migration reads the same from old names."""

import json
from dataclasses import replace

import numpy as np
import pytest
from extension_cases import load_case
from reference import reference

import otolith
from otolith import Adapt, DelayDifference, IndicatorModel, KalmanEM, StateSpace, SurplusProduction, VariableMortality
from otolith.data import AgeTable
from otolith.examples import copy_example
from otolith.models.base import Run
from otolith.outcomes import Outcome
from otolith.results import Exhibit, Fit, ParameterFacts
from otolith.storage.codec import decode, encode
from otolith.storage.migrations.fit_facts import with_fit_facts

ODD, AUTUMN, YOUNG = "A + B, ages 1", "Autumn trawl", "Young fish"
KALMAN = {"recruitment_order": 0, "starts": 1}
YELLOWFIN = {"natural_mortality": 0.6, "rho": 1.0, "omega": 0.0}
OWN_FUNCTION = otolith.ObservationSet("eggs", lambda n, f, bias: bias * n.loc[:, 3:].sum(axis=1), {"bias": 1.0})

# A model, its data, and for some of its parameters the family and the ages by fleet.
CASES = {
    "state-space": (
        StateSpace(
            catchability=[[f"{ODD}:2-3", f"{AUTUMN}:4"]],
            observation_sd=[["catch:1", YOUNG]],
            observation_correlation={AUTUMN: "ar1"},
            catch_scaling=[2024],
            power=[YOUNG],
        ),
        "whiting",
        {
            f"catchability[{ODD}, ages 2-3 + {AUTUMN}, age 4]": ("catchability", {ODD: (2, 3), AUTUMN: (4,)}),
            f"observation_sd[catch, age 1 + {YOUNG}]": ("observation_sd", {"catch": (1,), YOUNG: (1,)}),
            f"observation_sd[{ODD}]": ("observation_sd", {ODD: (1, 2, 3, 4, 5, 6)}),
            f"correlation_step[{AUTUMN}]": ("correlation_step", {AUTUMN: ()}),
            "catchability[eggs]": ("catchability", {"eggs": ()}),
            "catch_scale[2024]": ("catch_scale", {}),
            "f_correlation": ("f_correlation", {}),
        },
    ),
    "state-space with proportions": (
        StateSpace(logistic_normal=[AUTUMN], unfished_ages=[1]),
        "whiting",
        {
            f"observation_sd[{AUTUMN}]": ("observation_sd", {AUTUMN: (1, 2, 3, 4)}),
            "observation_sd[catch]": ("observation_sd", {"catch": (2, 3, 4, 5, 6, 7)}),
        },
    ),
    "adapt": (
        Adapt(weights="estimated", relation={YOUNG: "power"}, observation_sets=[OWN_FUNCTION]),
        "whiting",
        {
            f"catchability[{ODD}, age 2]": ("catchability", {ODD: (2,)}),
            f"power[{YOUNG}, age 1]": ("power", {YOUNG: (1,)}),
            f"sd[{AUTUMN}, age 3]": ("sd", {AUTUMN: (3,)}),
            "bias[eggs]": ("bias", {"eggs": ()}),
            "survivors[age 3]": ("survivors", {}),
        },
    ),
    "adapt with errors in the catch": (Adapt(catch="with-error"), "whiting", {"f[2020, age 3]": ("f", {})}),
    "kalman-em": (
        KalmanEM(**KALMAN, catchability_plateau=3),
        "whiting",
        {
            f"catchability[{ODD}, age 3]": ("catchability", {ODD: (3, 4, 5, 6)}),
            f"observation_sd[{ODD}, age 4]": ("observation_sd", {ODD: (4,)}),
        },
    ),
    "variable-mortality": (
        VariableMortality(catchability_plateau=3, profile=False),
        "whiting",
        {
            f"catchability[{ODD}, ages 3+]": ("catchability", {ODD: (3, 4, 5, 6)}),
            f"year_effect_sd[{ODD}]": ("year_effect_sd", {ODD: ()}),
            "escapement[2015 year-class]": ("escapement", {}),
        },
    ),
    "variable-mortality as in the paper": (
        VariableMortality(form="paper", catchability="by-survey", profile=False, fixed={"natural_mortality": 0.3}),
        "whiting",
        {f"catchability[{AUTUMN}]": ("catchability", {AUTUMN: (1, 2, 3, 4, 5)})},
    ),
    "delay-difference": (DelayDifference(), "whiting", {f"catchability[{ODD}]": ("catchability", {ODD: ()})}),
    "delay-difference with one index": (
        DelayDifference(**YELLOWFIN),
        "yellowfin",
        {"catchability": ("catchability", {ODD: ()})},
    ),
    "surplus-production": (
        SurplusProduction(fixed={"n": 2}, shared_sd=[[ODD, "B"]]),
        "two indices",
        {
            f"q[{ODD}]": ("q", {ODD: ()}),
            f"sdi[{ODD} + B]": ("sdi", {ODD: (), "B": ()}),
            "sdc": ("sdc", {"catch": ()}),
        },
    ),
    "indicators": (
        IndicatorModel(correlated=[(ODD, "B")]),
        "salmon",
        {
            "loading[B]": ("loading", {"B": ()}),
            f"error_covariance[{ODD},B]": ("error_covariance", {ODD: (), "B": ()}),
        },
    ),
}


def renamed(data, *names):
    """The data with new names for their first surveys."""
    first = [replace(survey, name=name) for survey, name in zip(data.surveys, names, strict=False)]
    return replace(data, surveys=(*first, *data.surveys[len(first) :]))


@pytest.fixture(scope="module")
def examples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    whiting = renamed(otolith.read(copy_example("whiting", folder / "w"), first_year=2005, plus_group=7), ODD)
    eggs = AgeTable.yearly(2005, np.nansum(whiting.surveys[0].index.values[:20, 2:], axis=1))
    yellowfin = renamed(otolith.read(copy_example("yellowfin", folder / "y")), ODD)
    index = yellowfin.surveys[0].index
    noise = np.random.default_rng(0).lognormal(0, 0.1, index.values.shape)
    second = otolith.Survey("B", index.with_values(index.values * noise))
    return {
        "whiting": whiting.with_survey(otolith.Survey("eggs", eggs)),
        "yellowfin": yellowfin,
        "two indices": replace(yellowfin, surveys=(*yellowfin.surveys, second)),
        "salmon": renamed(otolith.read(copy_example("salmon", folder / "s")), ODD, "B"),
    }


def plain_names_only(name):
    """Stands in for the reading of a user's names, on which no model of Otolith's may rely."""
    assert "[" not in name, f"{name} came without its facts"
    return ParameterFacts(name)


def as_migrated(fit):
    """The fit after it has been saved without the facts that format 4 added, and has been given them again."""
    saved = decode(json.loads(json.dumps(encode(fit))))
    exhibits = {name: Exhibit(e.title, e.table, e.show, e.caption) for name, e in saved.exhibits.items()}
    return with_fit_facts(Outcome(replace(saved, parameter_facts={}, stated_cause=None, exhibits=exhibits))).fit


def quantities(exhibit):
    return exhibit.estimate_label, exhibit.panel_quantities, exhibit.column_quantities, exhibit.row_quantities


@pytest.mark.parametrize("case", CASES)
def test_a_model_states_its_facts_and_the_migration_finds_the_same(case, examples, monkeypatch):
    model, example, expected = CASES[case]
    with monkeypatch.context() as patch:
        patch.setattr(ParameterFacts, "of_own_name", plain_names_only)
        fit = model.fit(examples[example])
    assert fit.at_optimum
    assert list(fit.parameter_facts) == list(fit.estimates)
    for name, (family, ages_by_fleet) in expected.items():
        assert fit.parameter_facts[name] == ParameterFacts(family, ages_by_fleet)

    migrated = as_migrated(fit)
    assert migrated.parameter_facts == fit.parameter_facts
    assert migrated.cause is fit.cause
    for name, exhibit in fit.exhibits.items():
        assert quantities(migrated.exhibits[name]) == quantities(exhibit), name


@pytest.mark.parametrize("name", ["WBSS_sum", "NSAS_comps", "nscodbiopro", "nscodXtraSd", "initState", "sepF"])
def test_so_do_the_extensions_of_the_state_space_model(name, tmp_path, monkeypatch):
    case = load_case(reference(), name, tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(ParameterFacts, "of_own_name", plain_names_only)
        fit = case.model.replace(start=case.estimates).run(case.stock, Run(errors=False, tolerance=1.0))
    assert fit.estimates
    assert as_migrated(fit).parameter_facts == fit.parameter_facts


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (StateSpace(catch_scaling=["2005-2024"]), "not-determined"),
        (KalmanEM(**KALMAN, fixed={f"catchability[{AUTUMN}, age 3]": 10.0}, anchor_cv="none"), "breakdown"),
        (DelayDifference(method="least-squares", fixed={"initial_biomass": 100.0, "recruitment": 1.0}), "breakdown"),
        (Adapt(fixed={"survivors[age 4]": 1e-3, "survivors[age 5]": 1e-3}), "implausible"),
    ],
    ids=lambda value: getattr(value, "name", value),
)
def test_a_model_states_the_cause_of_its_failure_and_the_migration_finds_the_same(model, cause, examples):
    fit = model.fit(examples["whiting"].without("eggs"))
    assert fit.cause == cause, fit.status
    assert as_migrated(fit).cause is fit.cause


def test_a_family_is_matched_whole(whiting):
    fit = Fit(model=Adapt(), data=whiting, estimates={"catchability_year[Trawl, 2001]": (1.0, 0.1), "tau": (0.2, 0.1)})
    assert fit.has_parameter("catchability_year")
    assert fit.has_parameter("sigma", "tau")
    assert not fit.has_parameter("catchability")


def test_the_facts_follow_the_estimates_of_a_changed_copy(whiting):
    stated = ParameterFacts("catchability", {"Trawl": (1, 2), "Acoustic": ()})
    fit = Fit(model=Adapt(), data=whiting, estimates={"q": (1.0, 0.1)}, parameter_facts={"q": stated})
    assert fit.parameter_facts["q"].fleets == ("Trawl", "Acoustic")
    assert replace(fit, status="anything").parameter_facts == {"q": stated}
    assert replace(fit, estimates={"m": (0.2, 0.1)}).parameter_facts == {"m": ParameterFacts("m")}
