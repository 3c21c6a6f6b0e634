"""The model of Pedersen & Berg (2017), as negative log densities. The states are b = log B and f = log F.

    dB = (surplus production − F B) dt + σb B dW,  df = σf dV      `transition`
    log C = log Σ F B × step + error                               `log_total`
    log I = log q + b + error

An error is `normal`, or a `mixture` if its series is robust.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from otolith.biology.production import Production, mean_season
from otolith.models.surplus_production.parameters import SEASONS
from otolith.numerics.arrays import LOG_2PI, Value, exp, log


def normal(error: Value, log_sd: Value) -> Value:
    """½ (error / s)² + log s + ½ log 2π."""
    return 0.5 * (error * exp(-log_sd)) ** 2 + log_sd + LOG_2PI / 2


def mixture(error: Value, log_sd: Value, logit_share: Value, log_widening: Value) -> Value:
    """p Normal(0, s) + (1 − p) Normal(0, ωs). The wide part is taken outside, so that no outlier underflows."""
    narrow_over_wide = exp(log_widening - 0.5 * (error * exp(-log_sd)) ** 2 * (1 - exp(-2 * log_widening)))
    odds = exp(logit_share)
    return normal(error, log_sd + log_widening) - log((odds * narrow_over_wide + 1) / (odds + 1))


def transition(
    before: Sequence[Value], after: Sequence[Value], curve: Production, log_sdf: Value, season: Value, step: float
) -> Value:
    """One Euler step of dB = (surplus production − F B) dt + σb B dW, and of a random walk in log F."""
    (b, f), (next_b, next_f) = before, after
    expected = curve.next_log_biomass(b, exp(f + season), step)
    root_step = float(log(step)) / 2
    return normal(next_b - expected, curve.log_sd + root_step) + normal(next_f - f, log_sdf + root_step)


def log_total(log_rates: Sequence[Value], step: float) -> Value:
    """log Σ rate × step. The rate is F B for a catch, and F for an effort times its catchability."""
    return log(sum(exp(rate) for rate in log_rates) * step)


class Quantities(NamedTuple):
    """All that follows from the parameters, which `theta` holds by name on their working scales."""

    theta: Mapping[str, Value]
    stochastic: bool
    step: float

    @property
    def curve(self) -> Production:
        rest = (self.theta[name] for name in ("K", "n", "sdb"))
        return Production.of_rate(self.theta["r"], *rest) if "r" in self.theta else Production(self.theta["m"], *rest)

    @property
    def log_mean_season(self) -> Value:
        is_seasonal = SEASONS[0] in self.theta
        return log(mean_season([self.theta[name] for name in SEASONS], self.step)) if is_seasonal else 0.0

    def log_of(self, name: str, b: Value = 0.0, f: Value = 0.0) -> Value:
        """The logarithm of a quantity that can have a prior, with the states at its time."""
        theta, curve = self.theta, self.curve
        match name:
            case "m":
                return curve.log_m
            case "r":
                return curve.log_r
            case "beta":
                return theta["sdc"] - theta["sdf"]
            case "bkfrac":
                return b - curve.log_k
            case "Bmsy_over_K":
                return curve.log_peak
            case "B":
                return b
            case "f":
                return f
            case "F":
                return f + self.log_mean_season
            case "BBmsy":
                return b - log(curve.points(self.stochastic).bmsy)
            case "FFmsy":
                return f + self.log_mean_season - log(curve.points(self.stochastic).fmsy)
            case "robust_share":
                return -log(1 + exp(-theta[name]))
        return theta[name]

    def on_scale(self, name: str, index_sd: str, in_logs: bool, b: Value, f: Value) -> Value:
        """The same quantity on the scale of its prior. With `index_sd` it is an alpha: that sd over sdb."""
        if name in SEASONS:
            return self.theta[name]
        log_value = self.theta[index_sd] - self.theta["sdb"] if index_sd else self.log_of(name, b, f)
        return log_value if in_logs else exp(log_value)
