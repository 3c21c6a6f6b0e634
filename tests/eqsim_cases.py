"""EqSim's reference cases as Otolith's arrays. The tests and the benchmark share it."""

import json

import numpy as np
import pandas as pd

from otolith.biology.catch import baranov_catch
from otolith.projection.stock_recruit import Pairs
from otolith.reference_points.long_term.conditions import BiologyYears, Conditions, SelectivityYears, with_gaps_filled
from otolith.reference_points.long_term.noise import NO_ERROR, AdviceError
from otolith.reference_points.long_term.readings import YieldCurve, f_at_risk
from otolith.reference_points.long_term.recruitment import ReplicateCurves, resampled_curves
from otolith.reference_points.long_term.simulation import Future, Simulation

CASES = ["nscod", "nsher", "nssaithe", "saithe2013", "celticcod"]


class Case:
    def __init__(self, folder):
        self.folder, self.settings = folder, json.loads((folder / "settings.json").read_text())
        chosen, lag = self.settings, self.settings["recruit_lag"]
        tables = {path.stem: pd.read_csv(path, index_col=0).rename(columns=int) for path in folder.glob("*.csv")}
        n, f, m = tables["n"], tables["f"], tables["m"]
        survival = np.exp(-tables["pf"] * f - tables["pm"] * m)
        ssb = (n * tables["maturity"] * tables["stock_weight"] * survival).sum(axis=1).iloc[:-lag]
        self.pairs = Pairs(ssb.index.to_numpy(), ssb.to_numpy(), n.to_numpy()[lag:, 0], lag)
        tables["selectivity"] = f.div(f.loc[:, slice(*chosen["fbar_ages"])].mean(axis=1), axis=0)
        tables["caught"] = baranov_catch(n, f, m)

        def rows(years, *names):
            return [tables[name].loc[slice(*chosen[years])].to_numpy(dtype=float) for name in names]

        # EqSim takes a weight of zero as a gap, and a catch whose fate is unknown as landed.
        weights = "stock_weight", "catch_weight", "landing_weight"
        for name in weights:
            tables[name] = tables[name].where(tables[name] > 0)
        tables["landed_fraction"] = tables["landed_fraction"].fillna(1.0)
        biology = BiologyYears(*map(with_gaps_filled, rows("biology_years", "m", "maturity", *weights, "pm")))
        fishery = SelectivityYears(*rows("selectivity_years", "selectivity", "landed_fraction", "pf"))
        self.conditions = Conditions(
            biology.averaged() if chosen["average_biology"] else biology,
            fishery.averaged(*rows("selectivity_years", "caught")) if chosen["average_selectivity"] else fishery,
        )

    def expected(self, name):
        return pd.read_csv(self.folder / "expected" / f"{name}.csv")

    def eqsims_curves(self, seed):
        draws = self.expected("recruitment_draws").query("seed == @seed")
        beta = np.where(draws.curve == "segmented", 1 / draws.beta, draws.beta)
        names = draws.curve.to_numpy(dtype=str)
        return ReplicateCurves(names, draws.alpha.to_numpy(), beta, draws.sigma.to_numpy(), draws.rho.to_numpy())

    def fresh_curves(self, rng, replicates=500, breakpoint=None):
        names = self.settings["curves"] if breakpoint is None else ["segmented"]
        correlated = self.settings["recruitment_autocorrelation"]
        return resampled_curves(self.pairs, names, replicates, rng, breakpoint=breakpoint, autocorrelation=correlated)

    def error(self, run):
        return AdviceError(*(self.settings["runs"][run][key] for key in ("fcv", "fphi", "ssbcv")))

    def grid(self, run):
        return np.linspace(*self.settings["runs"][run]["f_grid"].values())

    def mean_points(self, fresh):
        return pd.DataFrame([self.points(seed, fresh) for seed in self.settings["seeds"]]).mean()

    def points(self, seed, fresh):
        """The points of one seed, from curves fitted here or else from EqSim's own."""
        rng, blim, btrigger = np.random.default_rng(seed), self.settings["blim"], self.settings["btrigger"]
        curves = self.fresh_curves(rng) if fresh else self.eqsims_curves(seed)
        future = Future.draw(self.conditions, len(curves.names), rng)
        stock = Simulation(self.conditions, self.pairs, curves, future)
        broken = Simulation(self.conditions, self.pairs, self.fresh_curves(rng, len(curves.names), blim), future)
        curve = YieldCurve.of(stock.run(self.grid("msy"), self.error("msy")))
        return {
            "fmsy": curve.fmsy,
            **dict(zip(("flower", "fupper"), curve.fmsy_range(), strict=True)),
            "fp05": f_at_risk(
                lambda f: stock.run([f], self.error("rule"), btrigger).risk(blim)[0], 0.05, self.grid("rule")
            ),
            "flim": f_at_risk(lambda f: broken.run([f], NO_ERROR).risk(blim)[0], 0.5, self.grid("limit")),
            "msy": curve.yield_at(curve.fmsy),
            "bmsy": curve.ssb_at(curve.fmsy),
        }


class SearchedLocally(Case):
    """A case with only the segmented curve, whose breakpoint goes downhill from the median SSB as EqSim's does."""

    def fresh_curves(self, rng, replicates=500, breakpoint=None):
        if breakpoint is not None:
            return super().fresh_curves(rng, replicates, breakpoint)
        spawners, count, each = self.pairs.spawners, len(self.pairs.years), np.arange(replicates)
        shares = rng.multinomial(count, np.full(count, 1 / count), replicates) / count
        breaks = np.geomspace(spawners.min(), spawners.max(), 200)
        residuals = np.log(self.pairs.recruits / np.minimum(spawners, breaks[:, None])).T
        log_alpha = shares @ residuals
        variance = shares @ residuals**2 - log_alpha**2
        at = np.full(replicates, np.searchsorted(breaks, np.median(spawners)))
        for _ in breaks:
            near = np.clip(at + np.array([[0], [-1], [1]]), 0, len(breaks) - 1)
            at = near[variance[each, near].argmin(axis=0), each]
        alpha, sd = np.exp(log_alpha[each, at]), np.sqrt(variance[each, at])
        return ReplicateCurves(np.full(replicates, "segmented"), alpha, 1 / breaks[at], sd, np.zeros(replicates))
