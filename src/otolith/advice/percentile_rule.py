"""ICES's rule for category 2: the harvest rule on a production model's own points, with percentiles for caution."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from otolith.advice.settings import AdviceSettings
from otolith.numerics.arrays import Value
from otolith.projection.delta_method import (
    MedianPopulation,
    MedianYear,
    StockValues,
    Uncertain,
    advanced,
    seasonal_factor,
    uncertain,
    values_of,
    with_f,
)
from otolith.projection.harvest_rule import HarvestRule
from otolith.projection.targets import HIGHEST_F, Fishing
from otolith.results import ProductionState


def decision_at(state: ProductionState, year: int, latest_f: float) -> Fishing:
    """The choice of how to fish for a year from this state. `latest_f` is the fit's last estimate of F."""
    values = values_of(state)
    start = MedianYear(year, state, previous_f=np.array([float(values.f)]), latest_f=np.array([latest_f]))
    # A short-lived stock, such as squid, can have an Fmsy near the usual limit on F.
    highest_f = max(HIGHEST_F, 3 * float(values.points.fmsy))
    return Fishing(MedianPopulation(start), start, highest_f)


def at_percentile(quantity: Uncertain, percentile: float) -> float:
    return quantity.at(ndtri(percentile / 100))


@dataclass(frozen=True)
class Precaution:
    """What the rule's percentiles come to for one assessment, each as a factor on a median.

    Attributes:
        size_over_btrigger, size_over_blim: on the stock size that is set against each of these points.
        f: on the target F.
    """

    size_over_btrigger: float = 1.0
    size_over_blim: float = 1.0
    f: float = 1.0

    def applied_to(self, rule: HarvestRule) -> HarvestRule:
        """The rule that does to the median stock what `rule` does to the percentiles."""
        # Reading a stock as smaller is the same as raising the points that it is set against.
        btrigger = rule.btrigger / self.size_over_btrigger
        return replace(rule, f=rule.f * self.f, btrigger=btrigger, blim=rule.blim / self.size_over_blim)


@dataclass(frozen=True)
class PercentileRule:
    """The rule as the settings have it. Agreed points take the place of those that follow from Bmsy and Fmsy."""

    settings: AdviceSettings

    def fmsy(self, values: StockValues) -> Value:
        return self.settings.fmsy or values.points.fmsy

    def btrigger(self, values: StockValues) -> Value:
        return self.settings.btrigger or self.settings.production.btrigger * values.points.bmsy

    def blim(self, values: StockValues) -> Value:
        return self.settings.blim or self.settings.production.blim * values.points.bmsy

    def on_the_medians(self, state: ProductionState) -> HarvestRule:
        """The harvest rule with this fit's reference points, before any percentile."""
        chosen = self.settings.production
        values = values_of(state)
        return HarvestRule(
            f=float(self.fmsy(values)),
            btrigger=float(self.btrigger(values)),
            blim=float(self.blim(values)),
            zero_at=chosen.zero_at / chosen.btrigger,
            below_blim="close" if chosen.zero_below_blim else "fish",
        )

    def precaution(self, state: ProductionState) -> Precaution:
        """The percentiles of the ratios to the points. A ratio to an estimated point has that point's error too."""
        if self.settings.own_rule is not None:
            return Precaution()
        chosen = self.settings.production
        over_btrigger = uncertain(state, lambda values: values.biomass / self.btrigger(values))
        over_blim = uncertain(state, lambda values: values.biomass / self.blim(values))
        over_fmsy = uncertain(state, lambda values: values.f / self.fmsy(values))
        f_factor = at_percentile(Uncertain(1.0, over_fmsy.log_se), chosen.f_percentile)
        if chosen.seasonal_f == "january":
            f_factor /= seasonal_factor(state, state.time)
        return Precaution(
            size_over_btrigger=at_percentile(Uncertain(1.0, over_btrigger.log_se), chosen.biomass_percentile),
            size_over_blim=at_percentile(Uncertain(1.0, over_blim.log_se), chosen.biomass_percentile),
            f=f_factor,
        )

    def applied(self, rule: HarvestRule, state: ProductionState) -> "AppliedRule":
        """What a harvest rule gives for the year that starts with this state."""
        cautious = self.precaution(state).applied_to(rule)
        f = float(decision_at(state, round(state.time), rule.f).under(cautious).f[0])
        share = float(cautious.share(values_of(state).biomass))
        return AppliedRule(f, share, _predicted_catch(state, f))

    @property
    def catch_percentile(self) -> float:
        """A rule of the user's own is met in the median, as any scenario is."""
        if self.settings.own_rule is not None:
            return 50.0
        return self.settings.production.catch_percentile

    def advised_catch(self, applied: "AppliedRule") -> float:
        return at_percentile(applied.catch, self.catch_percentile)

    def share_of_median_catch(self, state: ProductionState, f: float) -> float:
        """The advised percentile of the catch at this F over its median."""
        catch = _predicted_catch(state, f)
        return at_percentile(catch, self.catch_percentile) / catch.median


class AppliedRule(NamedTuple):
    """The year's mean F, the share of the target that the stock's size allows, and the predicted catch at that F."""

    f: float
    share: float
    catch: Uncertain


def _predicted_catch(state: ProductionState, f: float) -> Uncertain:
    return advanced(with_f(state, f), 1.0)[1]
