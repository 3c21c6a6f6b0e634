"""A simulation study: simulate from a design or a fit, estimate with any models, and summarise."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from otolith.diagnostics.recovery import Record, Tally, record
from otolith.diagnostics.refitting import seed_for
from otolith.models.base import Design, Model, Run
from otolith.results import Fit, Simulation
from otolith.workers.parallel import Failure, attempt


@dataclass(frozen=True)
class Case:
    """One cell of a study. Every estimator sees the same simulated data.

    Attributes:
        source: the truth: a design, or a fit to simulate from.
        estimators: by label, the models to fit.
        errors: whether to work out standard errors, and so coverage.
        discard_above: by parameter, the estimate at which a fit counts as failed.
    """

    label: str
    source: Design | Fit
    estimators: Mapping[str, Model]
    errors: bool
    discard_above: Mapping[str, float]

    def simulate(self, rng: np.random.Generator) -> Simulation:
        if isinstance(self.source, Fit):
            return self.source.model.simulate(self.source, rng)
        return self.source.simulate(rng)

    def replicate(self, seed: int, number: int) -> dict[str, Record]:
        """Each estimator's record on one set of simulated data."""
        truth = self.simulate(np.random.default_rng(seed_for(seed, self.label, number)))
        return {label: record(self._estimate(model, truth), truth) for label, model in self.estimators.items()}

    def _estimate(self, model: Model, truth: Simulation) -> Fit | Failure:
        fit = attempt(partial(model.run, truth.data, Run(errors=self.errors)))
        for name, limit in self.discard_above.items():
            if isinstance(fit, Fit) and name in fit.estimates and fit.estimates[name].estimate >= limit:
                return Failure(f"{name} diverged, to {limit:g} or more")
        return fit


def task_numbers(cases: Sequence[Case], count: int) -> np.ndarray:
    """The tasks, numbered so that more replicates only add numbers, but listed case by case.

    A worker then builds the equations of each case's model only once.
    """
    return np.arange(count * len(cases)).reshape(count, len(cases)).T.ravel()


def replicate_task(cases: Sequence[Case], seed: int, number: int) -> Callable[[], dict[str, Record]]:
    replicate, case = divmod(number, len(cases))
    return partial(cases[case].replicate, seed, replicate)


def summarise_cases(
    cases: Sequence[Case], results: Iterable[tuple[int, Mapping[str, Record] | Failure]]
) -> tuple[pd.DataFrame, pd.DataFrame, set[str]]:
    """From each task's number and result, the summary, a count of failures, and the targets that are `members`."""
    tallies = {(case.label, estimator): Tally() for case in cases for estimator in case.estimators}
    for number, result in results:
        case = cases[number % len(cases)]
        for estimator in case.estimators:
            entry = {"status": result.reason} if isinstance(result, Failure) else result[estimator]
            tallies[case.label, estimator].add(entry)

    tables = []
    failures = []
    for (label, estimator), tally in tallies.items():
        table = tally.table()
        table.insert(0, "case", label)
        table.insert(1, "estimator", estimator)
        tables.append(table)
        failures += [(label, estimator, reason, count) for reason, count in tally.failures.items()]
    counts = pd.DataFrame(failures, columns=["case", "estimator", "reason", "count"])
    members = {name for tally in tallies.values() for name in tally.members}
    return pd.concat(tables, ignore_index=True), counts, members
