"""A failed fit has a cause that code can test, and it always agrees with the status that people read."""

import json
import pickle
from dataclasses import replace

import pytest

import otolith
from otolith.results import Cause, Fit, FitFailure
from otolith.results.plausibility import Fault, failing
from otolith.storage.codec import decode, encode

STOPPED = FitFailure(Cause.NO_OPTIMUM, "the search stopped short", "Try another start.")


@pytest.fixture
def sound(whiting):
    return Fit(model=otolith.Adapt(), data=whiting)


def test_a_sound_fit_has_no_cause(sound):
    assert sound.cause is None
    assert sound.why_failed == ""
    assert sound.with_failure(None) is sound


def test_a_failure_sets_the_status_the_cause_and_the_remedy(sound):
    failed = sound.with_failure(STOPPED)
    assert (failed.cause, failed.status, failed.remedy) == STOPPED
    assert failed.why_failed == "The fit failed: the search stopped short."
    assert not failed.converged
    assert not failed.at_optimum


def test_an_implausible_fit_is_still_at_its_optimum(sound):
    failed = failing(sound, [Fault("F runs away", "Check the catch.")])
    assert failed.cause is Cause.IMPLAUSIBLE
    assert failed.why_failed == "The fit is implausible: F runs away."
    assert failed.at_optimum
    assert not failed.converged


def test_a_stated_cause_counts_whatever_the_words(sound):
    assert sound.with_failure(FitFailure(Cause.IMPLAUSIBLE, "too good to be true")).at_optimum
    assert not sound.with_failure(FitFailure(Cause.BREAKDOWN, "implausible: negative numbers")).at_optimum


@pytest.mark.parametrize(
    ("status", "cause"), [("converged", None), ("anything", Cause.OTHER), ("implausible: wild", Cause.IMPLAUSIBLE)]
)
def test_a_status_set_by_hand_means_the_same_whatever_the_fit_was_before(sound, status, cause):
    earlier = [sound, sound.with_failure(STOPPED), failing(sound, [Fault("F runs away", "")])]
    fits = [Fit(model=sound.model, data=sound.data, status=status), *(replace(fit, status=status) for fit in earlier)]
    for fit in fits:
        assert fit.cause is cause
        assert fit.at_optimum == (cause is not Cause.OTHER)


def test_the_cause_survives_copying_and_saving(sound):
    failed = sound.with_failure(STOPPED)
    saved = json.dumps(encode(failed))
    for copy in (replace(failed, remedy="Other words."), pickle.loads(pickle.dumps(failed)), decode(json.loads(saved))):
        assert copy.cause is Cause.NO_OPTIMUM
