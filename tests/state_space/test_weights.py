"""Supplied observation weights, against SAM and against fits that must be the same."""

from dataclasses import replace

import numpy as np
import pytest
from reference import reference

import otolith
from otolith.config.loading import load_setup

SURVEY = "Autumn trawl"
SD = f"observation_sd[{SURVEY}]"


def weighted(stock, weight):
    index = stock.survey(SURVEY).index
    return replace(stock, observation_weights={SURVEY: index.with_values(np.full(index.values.shape, weight))})


@pytest.mark.parametrize(
    ("data", "config", "nll"),
    [
        ("formats/sam/cod-2015.RData", None, 145.516678),
        ("formats/sam/herring-2025.RData", None, 767.536538),
        ("formats/lowestoft-weights", "working-groups/her-nss-2025/model.cfg", 839.968),
        ("working-groups/her-nss-2025", "working-groups/her-nss-2025/model.cfg", 767.536538),
    ],
)
def test_saved_fits_and_weighted_files_give_sams_likelihood(data, config, nll):
    setup = load_setup(reference(data), config and reference(config))
    model = setup.model("state-space")
    assert model.fit(setup.prepared(model)).objective == pytest.approx(nll, abs=1e-3)


def test_one_relative_weight_for_a_whole_fleet_only_rescales_its_sd(whiting):
    plain, fourfold = otolith.StateSpace().fit(whiting), otolith.StateSpace().fit(weighted(whiting, 4.0))
    assert fourfold.objective == pytest.approx(plain.objective, abs=1e-5)
    assert fourfold.estimates[SD].estimate == pytest.approx(2 * plain.estimates[SD].estimate, rel=1e-3)


def test_weights_as_variances_hold_the_sd(whiting):
    held = otolith.StateSpace(fixed={SD: 0.3}).fit(whiting)
    given = otolith.StateSpace(weights_are_variances=SURVEY).fit(weighted(whiting, 0.09))
    assert given.converged
    assert given.objective == pytest.approx(held.objective, abs=1e-5)


def test_a_weight_of_zero_is_refused(whiting):
    with pytest.raises(otolith.InputError, match="weight of 0"):
        otolith.StateSpace().fit(weighted(whiting, 0.0))
