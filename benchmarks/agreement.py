"""Each model with no settings against SAM, on the real stocks of the reference folder.

    python benchmarks/agreement.py [MODEL ...] [--stocks NAME ...]

A fit agrees if it converged and, over the years that both estimate,
- its log SSB correlates at least 0.8 with SAM's,
- the geometric mean of its ratio to SAM's is within a factor of 1.5, and
- that ratio in the last of those years is within a factor of 2.

A model without ages has one biomass. It needs a correlation of 0.7 with SAM's SSB, and its ratios are to the
nearest level from SSB to total biomass, so they are 1 anywhere between the two. SAM's total biomass is its SSB
times the ratio of the two in `state-space`. A stock that is unreadable or refused counts as not agreeing.
"""

import argparse
import sys
import time
from pathlib import Path

from harness import show

import otolith
from otolith.models import model_class

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from agreement import Agreement, agreement, real_stocks

TARGETS = {"adapt": 12, "kalman-em": 14, "variable-mortality": 10, "delay-difference": 10}


def one_stock(model: str, name: str) -> Agreement | None:
    """Fit one stock and print its row."""
    trouble = "unreadable"
    try:
        stock = otolith.read(real_stocks()[name])
        trouble, start = "refused", time.process_time()
        fit = model_class(model)().fit(stock)
    except otolith.InputError as error:
        print(f"  {name:<18}{trouble}: {str(error)[:90]}", flush=True)
        return None
    seconds = time.process_time() - start
    found = agreement(fit, name)
    figures = f"{found.correlation:>6.2f}{found.mean_ratio:>10.3g}{found.last_ratio:>10.3g}"
    print(f"  {name:<18}{fit.status[:24]:<25}{figures}{'yes' if found.agrees else 'no':>8}{seconds:>8.1f}", flush=True)
    return found


def one_model(model: str, names: list[str]) -> None:
    print(f"{model:<20}{'status':<25}{'r':>6}{'mean':>10}{'last':>10}{'agrees':>8}{'CPU s':>8}")
    fitted = [found for name in names if (found := one_stock(model, name))]
    target = TARGETS.get(model) if len(names) == len(real_stocks()) else None
    show(f"{model}: agree, of {len(names)}", sum(found.agrees for found in fitted), "stocks", at_least=target)
    show("  called converged, but disagree", sum(found.converged and not found.close for found in fitted), "stocks")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("models", nargs="*", default=list(TARGETS), metavar="MODEL")
    parser.add_argument("--stocks", nargs="+", choices=list(real_stocks()), default=list(real_stocks()), metavar="NAME")
    chosen = parser.parse_args()
    for each in chosen.models:
        one_model(each, chosen.stocks)
