"""The delay-difference equation of Deriso (ω = 0) and Schnute, and its equilibrium.

Biomass and recruitment are weights on 1 January, and biomass includes the recruits. Survival is s = exp(−M − F).
"""

from otolith.biology.catch import baranov_catch
from otolith.numerics.arrays import Value, exp, log


def surviving_biomass(
    biomass: Value,
    previous_biomass: Value,
    recruitment: Value,
    survival: Value,
    previous_survival: Value,
    rho: Value,
    omega: Value,
) -> Value:
    """Next year's biomass before its recruits join: (1 + ρ) s B − ρ s s₋₁ B₋₁ − ρ ω s R."""
    return survival * ((1 + rho) * biomass - rho * previous_survival * previous_biomass - rho * omega * recruitment)


def biomass_per_recruitment(f: Value, m: Value, rho: Value, omega: Value) -> Value:
    """At equilibrium, B / R = (1 − ρωs) / ((1 − ρs)(1 − s)). It needs ρs < 1."""
    survival = exp(-m - f)
    return (1 - rho * omega * survival) / ((1 - rho * survival) * (1 - survival))


def yield_per_recruitment(f: Value, m: Value, rho: Value, omega: Value) -> Value:
    """The catch at equilibrium from each unit weight of yearly recruitment."""
    return baranov_catch(biomass_per_recruitment(f, m, rho, omega), f, m)


def biomass_autocovariances(count: int, survival: Value, rho: Value, omega: Value) -> list[Value]:
    """γ₀, γ₁, ...: the covariances of biomass at `count` lags, per unit variance of independent recruitment.

    With constant survival, biomass is an ARMA(2, 1) series (Kimura, Balsiger & Ito 1996, Appendix 1).
    """
    first, second, theta = (1 + rho) * survival, -rho * survival**2, rho * omega * survival
    link = (1 + second) * first / (1 - second)
    gammas = [(1 - theta * first + theta**2 - link * theta) / (1 - second**2 - link * first)]
    gammas.append((first * gammas[0] - theta) / (1 - second))
    while len(gammas) < count:
        gammas.append(first * gammas[-1] + second * gammas[-2])
    return gammas[:count]


def curve_parameters(curve: str, recruitment: Value, steepness: Value, unfished_biomass: Value) -> tuple[Value, Value]:
    """log α and β of a curve in `biology.recruitment` through the unfished stock.

    Steepness is the share of unfished recruitment that comes from a fifth of the unfished biomass.
    """
    replacement = log(recruitment / unfished_biomass)
    if curve == "ricker":
        compensation = 1.25 * log(5 * steepness)
        return replacement + compensation, compensation / unfished_biomass
    ratio = 4 * steepness / (1 - steepness)
    return replacement + log(ratio), (ratio - 1) / unfished_biomass
