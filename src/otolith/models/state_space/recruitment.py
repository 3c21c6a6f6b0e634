"""The median of recruitment. Curves give log R from the spawning biomass S and their parameters' logarithms."""

from collections.abc import Callable
from typing import NamedTuple

import casadi as ca
import numpy as np

from otolith.biology.recruitment import beverton_holt, ricker
from otolith.models.state_space.layout import Structure
from otolith.models.state_space.settings import StateSpaceSettings
from otolith.numerics.arrays import Value, exp, log, log1p
from otolith.numerics.parameters import Parameter, ParameterFacts
from otolith.settings import SettingError

ALPHA, BETA, GAMMA = "recruitment_alpha", "recruitment_beta", "recruitment_gamma"
BREAKPOINT, DEPENSATION = "recruitment_breakpoint", "recruitment_depensation"
POWER, CORRELATION = "recruitment_power", "recruitment_correlation"


def _softplus(x: Value) -> Value:
    """log(1 + eˣ), without overflow."""
    larger = ca.fmax(x, 0)
    return larger + log(exp(-larger) + exp(x - larger))


def _hockey_stick(s: Value, plateau: Value, breakpoint: Value, rounding: Value = 0.0) -> Value:
    """`rounding` is the half-width of the corner in log S, which a search can pass more easily."""
    above = log(s) - breakpoint
    return plateau + (above - ca.sqrt(above**2 + rounding**2 + 1e-30)) / 2


def _logistic_hockey_stick(s: Value, alpha: Value, breakpoint: Value, gamma: Value) -> Value:
    at_zero, width = log1p(exp(-exp(-gamma))), exp(breakpoint + gamma)
    rise = s / width - _softplus((s - exp(breakpoint)) / width) + at_zero
    return alpha + breakpoint + gamma + at_zero + log(rise)


def _bent_hyperbola(s: Value, breakpoint: Value, alpha: Value, gamma: Value) -> Value:
    bend = exp(2 * gamma) / 4
    return alpha + log(s + ca.sqrt(exp(2 * breakpoint) + bend) - ca.sqrt((s - exp(breakpoint)) ** 2 + bend))


class Curve(NamedTuple):
    """`names` are in SAM's order. `start` gives all but α from a typical S; α multiplies R in every curve."""

    log_recruits: Callable[..., Value]
    names: tuple[str, ...]
    start: Callable[[float], dict[str, float]]


CURVES = {
    "ricker": Curve(lambda s, a, b: ricker(s, a, exp(b)), (ALPHA, BETA), lambda s: {BETA: np.log(2) / s}),
    "beverton-holt": Curve(lambda s, a, b: beverton_holt(s, a, exp(b)), (ALPHA, BETA), lambda s: {BETA: 1 / s}),
    "logistic-hockey-stick": Curve(
        _logistic_hockey_stick, (ALPHA, BREAKPOINT, GAMMA), lambda s: {BREAKPOINT: s, GAMMA: 0.3}
    ),
    "hockey-stick": Curve(_hockey_stick, (ALPHA, BREAKPOINT), lambda s: {BREAKPOINT: s}),
    "bent-hyperbola": Curve(_bent_hyperbola, (BREAKPOINT, ALPHA, GAMMA), lambda s: {BREAKPOINT: s, GAMMA: s / 2}),
    "power": Curve(lambda s, a, b: a + log(s) / (1 + exp(-b)), (ALPHA, POWER), lambda s: {POWER: 0.5}),
    "convex-power": Curve(lambda s, a, b: a + (exp(b) + 1.0001) * log(s), (ALPHA, GAMMA), lambda s: {GAMMA: 0.1}),
    "shepherd": Curve(
        lambda s, a, b, c: a + log(s) - _softplus(exp(c) * (log(s) - b)),
        (ALPHA, BREAKPOINT, GAMMA),
        lambda s: {BREAKPOINT: s, GAMMA: 1.0},
    ),
    "hassell-deriso": Curve(
        lambda s, a, b, c: a + log(s) - exp(c) * log1p(exp(b + c) * s),
        (ALPHA, BETA, GAMMA),
        lambda s: {BETA: 1 / s, GAMMA: 1.0},
    ),
    "saila-lorda": Curve(
        lambda s, a, b, c: a + exp(c) * log(s) - exp(b) * s,
        (ALPHA, BETA, GAMMA),
        lambda s: {BETA: np.log(2) / s, GAMMA: 1.0},
    ),
    "sigmoid-beverton-holt": Curve(
        lambda s, a, b, c: a + exp(c) * log(s) - _softplus(b + exp(c) * log(s)),
        (ALPHA, BETA, GAMMA),
        lambda s: {BETA: 1 / s, GAMMA: 1.0},
    ),
}


def parameter_names(settings: StateSpaceSettings) -> tuple[str, ...]:
    kind, breaks = settings.recruitment, settings.recruitment_breaks
    if breaks and (kind != "constant" or list(breaks) != sorted(set(breaks))):
        raise SettingError("recruitment_breaks", 'give rising years, together with recruitment = "constant".')
    if kind in CURVES:
        return (*CURVES[kind].names, DEPENSATION) if settings.recruitment_depensation else CURVES[kind].names
    if settings.recruitment_depensation:
        raise SettingError("recruitment_depensation", f'it needs a stock-recruit curve, and "{kind}" is none.')
    if kind == "constant":
        periods = [f"[to {year}]" for year in breaks] + [f"[after {breaks[-1]}]" if breaks else ""]
        return tuple(f"median_recruitment{period}" for period in periods)
    return ("median_recruitment", CORRELATION) if kind == "ar1" else ()


def parameters(structure: Structure) -> list[Parameter]:
    if structure.recruitment == "constant":
        facts = ParameterFacts("median_recruitment")
        return [Parameter(name, 1.0, "log", facts=facts) for name in structure.recruitment_parameters]
    special = {
        POWER: Parameter(POWER, 0.5, "logit", 1e-6, 1 - 1e-6),
        CORRELATION: Parameter(CORRELATION, 0.3, "tanh", -0.9999, 0.9999),
    }
    return [special.get(name, Parameter(name, 1.0, "log")) for name in structure.recruitment_parameters]


def from_spawners(structure: Structure, ssb: Value, logs: dict[str, Value], *rounding: Value) -> Value:
    curve = CURVES[structure.recruitment]
    log_recruits = curve.log_recruits(ssb, *(logs[name] for name in curve.names), *rounding)
    if DEPENSATION in structure.recruitment_parameters:
        return log_recruits - log1p(exp(logs[DEPENSATION]) / ssb)
    return log_recruits


def curve_starts(structure: Structure, ssb: float, recruits: float) -> dict[str, dict[str, float]]:
    """Starts and bounds for a curve that passes through this typical point."""
    starts = CURVES[structure.recruitment].start(ssb) | {ALPHA: 1.0, DEPENSATION: ssb / 20}
    logs = {p.name: p.working(starts[p.name]) for p in parameters(structure)}
    found = {name: {"start": starts[name]} for name in logs}
    found[ALPHA]["start"] = recruits / float(np.exp(from_spawners(structure, ssb, logs)))
    for name in found.keys() & {BETA, BREAKPOINT, GAMMA, DEPENSATION}:
        typical = 1 / ssb if name == BETA else starts[name]
        found[name] |= {"lower": 1e-6 * typical, "upper": 1e5 * typical}
    if structure.recruitment == "sigmoid-beverton-holt":  # the unit of its β depends on γ
        found[BETA] = {"start": starts[BETA]}
    return found
