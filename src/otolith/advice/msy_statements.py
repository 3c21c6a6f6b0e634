"""ICES's advice for category 1, in sentences."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from otolith.advice.advice import RULE, Aim, StatusFigures
from otolith.advice.headline import (
    RISK_LIMIT,
    against_last_catch,
    aim_of_a_rule,
    aim_of_a_scenario,
    risk_text,
    share_of,
)
from otolith.advice.options import Option
from otolith.advice.past_catches import PastCatch, unallocated_removals
from otolith.advice.scenarios import describe
from otolith.advice.settings import AdviceSettings
from otolith.data import Stock
from otolith.errors import listed_with_and, spans
from otolith.projection.draws import median
from otolith.projection.forecast import Forecast
from otolith.projection.harvest_rule import HarvestRule
from otolith.projection.targets import STATUS_QUO, Departure
from otolith.reference_points.points import ReferencePoints, point_label
from otolith.reference_points.recent import MARKEDLY_LOWER
from otolith.results import Fit
from otolith.results.formatting import amount, figure
from otolith.results.trajectory import QUANTITIES


@dataclass(frozen=True)
class Sheet:
    """The numbers of an advice sheet, and what it says of them.

    Attributes:
        rule: the MSY rule with the reference points in use.
        past: the reported catches.
        candidates: the rule's catch with each candidate for the points that are not agreed.
    """

    fit: Fit
    reference: ReferencePoints
    settings: AdviceSettings
    rule: HarvestRule
    forecast: Forecast
    options: Mapping[str, Option]
    past: list[PastCatch]
    candidates: pd.DataFrame | None
    is_illustration: bool

    @property
    def judged_in_same_year(self) -> bool:
        return self.forecast.decision.population.judged_in_same_year

    def _weight(self, value: float) -> str:
        return amount(value, self.fit.units["catch"])

    def _size_point(self, name: str) -> str:
        """Blim or Btrigger, with its value."""
        text = f"{point_label(name)} ({self._weight(self.reference.points[name].estimate)})"
        if name in self.reference.agreed:
            return text
        return f"the provisional {text}"

    def _target_label(self) -> str:
        reference = self.reference
        if reference.target in reference.agreed:
            return point_label(reference.target)
        if reference.target_is_fmsy:
            return "the provisional Fmsy"
        return f"the Fmsy proxy {point_label(reference.target)}"

    def status(self, latest: StatusFigures, size_quantity: str) -> str:
        """Where the latest stock size and F stand against their reference points."""
        points = self.reference.points
        if latest.size < points["blim"].estimate:
            level = f"below {self._size_point('blim')}"
        elif latest.size < points["btrigger"].estimate:
            level = f"below {self._size_point('btrigger')}"
        else:
            level = f"above {self._size_point('btrigger')}"
        text = f"{QUANTITIES[size_quantity]} in {latest.size_year} is {self._weight(latest.size)}, {level}."
        if not self.reference.has_target:
            return text
        target = points[self.reference.target].estimate
        side = "above" if latest.f > target else "below"
        f_name = "F"
        if isinstance(self.fit.data, Stock) and self.fit.data.fbar_ages and size_quantity == "ssb":
            f_name = "F at ages {}-{}".format(*self.fit.data.fbar_ages)
        f_status = f"{f_name} in {latest.f_year} is {figure(latest.f)}, {side} {self._target_label()}"
        return f"{text} {f_status} ({figure(target)})."

    def headline(self) -> str:
        """Advice if the rule's points are agreed, and otherwise an illustration, with no risk."""
        if RULE not in self.options:
            return self._no_target()
        option = self.options[RULE]
        catch = f"a catch of {self._weight(option.fishery['catch'])} in {option.year}"
        details = "; ".join(filter(None, [f"F = {figure(option.fishery['fbar'])}", option.note]))
        last_catch = against_last_catch(self.past, self.fit.units["catch"])
        text = f"{self._basis(option)} gives {catch} ({details}){last_catch}"
        if not self.is_illustration:
            return " ".join([f"The {text}.", *self._risk(option)])
        sentences = [f"An illustration, not advice: the {text}."]
        if self.candidates is not None:
            sentences += self._poor_recruitment(self.candidates) + self._range_of_catches(self.candidates)
        return " ".join(sentences + self._what_to_agree())

    def aim(self) -> Aim | None:
        """The target that the headline names."""
        if RULE not in self.options:
            return None
        option = self.options[RULE]
        if RULE in self.settings.scenarios:
            return aim_of_a_scenario(
                self.settings.scenarios[RULE], option, judged_in_same_year=self.judged_in_same_year
            )
        return aim_of_a_rule(self.rule, option, judged_in_same_year=self.judged_in_same_year)

    def _basis(self, option: Option) -> str:
        """What gives the headline's catch. A catch that is cut, or closed, is at no share of the target F."""
        if RULE in self.settings.scenarios:
            return f"rule set as {RULE} ({option.basis})"
        if option.departure is not Departure.NONE:
            return "harvest rule"
        share = float(self.rule.share(option.size))
        basis = f"harvest rule at {share_of(share, self._target_label())}"
        if share < 1:
            basis += f", since the stock in {option.year} ({self._weight(option.size)}) is below Btrigger,"
        return basis

    def _no_target(self) -> str:
        if self.reference.target != "fpa":
            return "No target F could be found, so there is no headline catch. Set advice.fmsy."
        return (
            "There is no headline catch, since no F is precautionary: even unfished, the simulated stock is below "
            f"{self._size_point('blim')} in over 5% of years. Check Blim and the stock-recruit pairs, or set "
            "advice.fmsy to an agreed value."
        )

    def _risk(self, option: Option) -> list[str]:
        """A catch that is judged by its own year's SSB shows in the next year's too, so both risks are given."""
        if not np.isfinite(option.risks["risk_below_blim"]):
            return []
        risk = risk_text(option.risks["risk_below_blim"], self.settings.draws)
        if not self.judged_in_same_year:
            return [f"The risk of a stock below Blim in {option.year + 1} is {risk}."]
        next_risk = risk_text(option.risks["next_risk_below_blim"], self.settings.draws)
        return [f"The risk of a stock below Blim in {option.year} is {risk}, and in {option.year + 1} {next_risk}."]

    def _poor_recruitment(self, candidates: pd.DataFrame) -> list[str]:
        points = self.reference.points
        if "fmsy_recent" not in points:
            return []
        recent_fmsy = points["fmsy_recent"].estimate
        catches = candidates.catch[(candidates.f == recent_fmsy) & (candidates.blim == points["blim"].estimate)]
        if catches.empty or recent_fmsy >= MARKEDLY_LOWER * points[self.reference.target].estimate:
            return []
        return [
            "That Fmsy counts on better recruitment than the last ten years have had; if theirs lasts, it is "
            f"{figure(recent_fmsy)} and the catch {self._weight(catches.iloc[0])}."
        ]

    def _range_of_catches(self, candidates: pd.DataFrame) -> list[str]:
        least = candidates.catch.min()
        most = candidates.catch.max()
        if figure(least) != figure(most):
            return [f"The candidate reference points give {figure(least)} to {self._weight(most)}."]
        if len(candidates) > 1:
            return ["The other candidate reference points give the same."]
        return []

    def _what_to_agree(self) -> list[str]:
        settings = [f"advice.{name}" for name in self.reference.unagreed_points_of_the_rule]
        if not settings:
            return []
        values = "an agreed value" if len(settings) == 1 else "agreed values"
        return [f"Set {listed_with_and(settings)} to {values} for advice."]

    def intermediate_basis(self) -> str:
        target = self.settings.intermediate or STATUS_QUO
        return describe(target, self.fit.units["catch"], judged_in_same_year=self.judged_in_same_year)

    def assumptions(self, of_the_population: list[str], seed: int) -> list[str]:
        intermediate = self.forecast.intermediate
        year = intermediate.state.year
        notes = [
            f"In {year}, the intermediate year, {self.intermediate_basis()}: F is {figure(median(intermediate.f))} "
            f"and the catch {self._weight(intermediate.median_catch)}.",
            *of_the_population,
        ]
        if self.judged_in_same_year:
            notes.append("SSB targets and risk refer to spawning in the catch's own year.")
            notes.append(f"SSB in {year + 2} assumes that each option's basis applies in that year too.")
        if self.settings.draws:
            draws = f"{self.settings.draws:,} draws"
            notes.append(f"Figures are medians of {draws} from the fit's uncertainty (seed {seed}).")
            notes.append("Each risk is that of taking the option's catch, whatever the stock turns out to be.")
        else:
            notes.append("The projection is deterministic.")
        removals = unallocated_removals(self.fit)
        if removals and not self.removal_warnings():
            notes.append(f"The fit has unallocated removals in {spans(removals)}. The forecast assumes none.")
        return notes + self.removal_warnings()

    def risk_warnings(self) -> list[str]:
        if self.is_illustration or RULE not in self.options:
            return []
        if any(risk > RISK_LIMIT for risk in self.options[RULE].risks.values()):
            return ["Under the harvest rule the risk of a stock below Blim exceeds the customary limit of 5%."]
        return []

    def removal_warnings(self) -> list[str]:
        """If the model removed more than was reported in the last year, the forecast's catches are not quotas."""
        if not self.past:
            return []
        last = self.past[-1]
        unallocated = unallocated_removals(self.fit).get(last.year)
        if unallocated is None:
            return []
        more_or_less = "more" if unallocated > 0 else "less"
        return [
            f"In {last.year} the model removes {self._weight(abs(unallocated))} {more_or_less} than the reported catch "
            f"of {self._weight(last.weight)}. Catches in the forecast are all removals, so the quota must allow for "
            "any unallocated removals that continue. 'Same catch' is the reported catch alone."
        ]
