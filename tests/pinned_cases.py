"""Seeded advice and evaluations of the bundled examples, whose numbers `pinned/test_pinned.py` holds still.

The pins show that a change has moved a result, not that the result is right: the other tests do that.
After a change that is meant to move one, say why in the commit, and run this file with the names of its cases.
"""

import json
import sys
import tempfile
from functools import cache
from pathlib import Path

import otolith
from otolith.examples import copy_example

PINS = Path(__file__).parent / "pinned" / "pins.json"
AGREED = {"fmsy": 0.35, "blim": 70_000, "btrigger": 100_000, "msy_replicates": 100}
DEPLETED = AGREED | {"blim": 205_000, "btrigger": 260_000}
FEW = {"replicates": 40, "years": 8, "f": [0.3, 0.6], "btrigger": 150_000}
REFITTED = {"replicates": 2, "years": 3, "assessment": "full"}

MODELS = {
    "state-space": ("whiting", otolith.StateSpace()),
    "adapt": ("whiting", otolith.Adapt()),
    "kalman-em": ("whiting", otolith.KalmanEM()),
    "delay-difference": ("yellowfin", otolith.DelayDifference(natural_mortality=0.6, rho=1, omega=0)),
    "production": ("yellowfin", otolith.SurplusProduction(fixed={"n": 2})),
}

ADVICE = {
    "agreed": ("state-space", AGREED | {"previous_tac": 50_000, "intermediate": {"catch": 50_000}}),
    "cut to Blim": ("state-space", DEPLETED),
    "on the curve": ("state-space", AGREED | {"recruitment": "model", "f_noise": True, "base_year": 2024}),
    "own scenarios": (
        "adapt",
        AGREED | {"scenarios": {"plan": [{"catch": 40_000, "in_median": True}, {"ssb": 200_000}, {"f_scale": 0.5}]}},
    ),
    "kalman-em": ("kalman-em", AGREED),
    "delay-difference": ("delay-difference", {"fmsy": 0.3, "blim": 200, "btrigger": 900}),
    "production": ("production", {"previous_tac": 150, "intermediate": {"f": 0.3}}),
    "production with a catch": ("production", {"intermediate": {"catch": 180}}),
    "cautious production": (
        "production",
        {"production": {"btrigger": 1.5, "zero_at": 0.2, "biomass_percentile": 30, "f_percentile": 40}},
    ),
}

EVALUATIONS = {
    "shortcut": ("state-space", AGREED, FEW | {"implementation_sd": 0.1, "tac_limits": [-20, 25], "banking": 10}),
    "error in F": ("adapt", DEPLETED, FEW | {"shortcut": "f-error", "future_m": 1.2, "unreported": 10}),
    "another M": ("state-space", AGREED, FEW | {"true_m": 1.3, "recruitment_multiplier": 0.8}),
    "full": ("state-space", AGREED, REFITTED),
    "delay-difference": ("delay-difference", {"fmsy": 0.3, "blim": 200}, FEW | {"btrigger": 900, "future_m": 1.1}),
    "full delay-difference": ("delay-difference", {"fmsy": 0.3, "blim": 200, "btrigger": 900}, REFITTED),
    "production": ("production", {}, FEW | {"btrigger": 400}),
    "full production": ("production", {}, REFITTED),
}
CASES = [*(f"advice: {name}" for name in ADVICE), *(f"evaluation: {name}" for name in EVALUATIONS)]


@cache
def fitted(name):
    example, model = MODELS[name]
    with tempfile.TemporaryDirectory() as folder:
        return model.fit(otolith.read(copy_example(example, Path(folder) / example)))


def numbers_of(case):
    """By label, the results of a case. The label of a risk begins with "risk", and it is in %."""
    kind, _, name = case.partition(": ")
    return advice_numbers(*ADVICE[name]) if kind == "advice" else evaluation_numbers(*EVALUATIONS[name])


def advice_numbers(model, settings):
    advice = otolith.advise(fitted(model), seed=3, **settings)
    # Simulated points are found on a grid in single precision, and may move by a step on another processor.
    options = advice.options[~advice.options.scenario.isin(["fmsy_lower", "fmsy_upper", "fpa", "flim"])]
    numbers = {}
    for row in options.itertuples():
        numbers[row.scenario] = [row.year, row.catch, row.fbar, row.size, row.next_size]
        numbers[f"risk of {row.scenario}"] = [row.risk_below_blim]
    for row in advice.forecast[advice.forecast.scenario.isin(["msy_rule", "plan"])].itertuples():
        numbers[f"{row.scenario}, {row.quantity} in {row.year}"] = [row.estimate, row.low, row.high]
    return numbers


def evaluation_numbers(model, advice, evaluation):
    done = otolith.evaluate(fitted(model), settings={"advice": advice, "evaluation": evaluation}, seed=3, jobs=1)
    numbers = {}
    for position, row in enumerate(done.performance.itertuples()):
        label = f"rule {position // 3 + 1}, {row.term} term"
        numbers[label] = [row.catch, row.ssb, row.fbar, row.catch_variation, row.failed]
        numbers[f"risk of {label}"] = [100 * row.risk1]
    return numbers


def pin(cases):
    pins = json.loads(PINS.read_text()) if PINS.exists() else {}
    for case in cases:
        pins[case] = {label: [float(f"{x:.6g}") for x in values] for label, values in numbers_of(case).items()}
    blocks = []
    for case, numbers in pins.items():
        rows = ",\n".join(f'  "{label}": {json.dumps(values)}' for label, values in numbers.items())
        blocks.append(f'"{case}": {{\n{rows}\n}}')
    PINS.write_text("{\n" + ",\n".join(blocks) + "\n}\n")


if __name__ == "__main__":
    pin(sys.argv[1:])
