"""A simulation study: simulate from a design or a fit, estimate with any models, and summarise."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from otolith.diagnostics.finding import seed_for
from otolith.diagnostics.recovery import Record, record, summarise
from otolith.models.base import Design, Model, Run
from otolith.numerics.parallel import Failure, Workers, attempt
from otolith.results import Fit, Simulation

Replicates = dict[tuple[str, int], dict[str, Record]]
"""By case label and replicate number, each estimator's record."""


@dataclass(frozen=True)
class Case:
    """One cell of a study. Every estimator sees the same simulated data."""

    label: str
    source: Design | Fit
    estimators: Mapping[str, Model]
    errors: bool
    discard_above: Mapping[str, float]

    def simulate(self, rng: np.random.Generator) -> Simulation:
        return (
            self.source.model.simulate(self.source, rng) if isinstance(self.source, Fit) else self.source.simulate(rng)
        )

    def replicate(self, seed: int, number: int) -> dict[str, Record]:
        truth = self.simulate(np.random.default_rng(seed_for(seed, self.label, number)))
        return {label: record(self._estimate(model, truth), truth) for label, model in self.estimators.items()}

    def _estimate(self, model: Model, truth: Simulation) -> Fit | Failure:
        fit = attempt(partial(model.run, truth.data, Run(errors=self.errors)))
        for name, limit in self.discard_above.items():
            if isinstance(fit, Fit) and name in fit.estimates and fit.estimates[name].estimate >= limit:
                return Failure(f"{name} diverged, to {limit:g} or more")
        return fit


def run_cases(
    cases: Sequence[Case],
    count: int,
    seed: int,
    workers: Workers,
    done: Replicates,
    keep: Callable[[str, int, dict[str, Record]], None],
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Run the replicates not yet `done`, passing each to `keep`. Gives the summary, and a count of failures."""
    done = dict(done)
    pending = [(case, number) for case in cases for number in range(count) if (case.label, number) not in done]
    jobs = [partial(case.replicate, seed, number) for case, number in pending]
    for position, result in workers.as_completed(jobs, "replicates"):
        case, number = pending[position]
        if isinstance(result, Failure):  # no fit was made, so a resumed study tries this one again
            done[case.label, number] = {estimator: {"status": result.reason} for estimator in case.estimators}
        else:
            done[case.label, number] = result
            keep(case.label, number, result)
    tables, failures = [], []
    for case in cases:
        for estimator in case.estimators:
            own = [done[case.label, number][estimator] for number in range(count)]
            table = summarise(own)
            tables.append(
                pd.concat([pd.DataFrame({"case": case.label, "estimator": estimator}, table.index), table], axis=1)
            )
            failures += [(case.label, estimator, entry["status"]) for entry in own if "targets" not in entry]
    reasons = pd.DataFrame(failures, columns=["case", "estimator", "reason"])
    return pd.concat(tables, ignore_index=True), reasons.value_counts(sort=False).reset_index()
