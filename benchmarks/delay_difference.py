"""CPU time of the yellowfin fits, with errors, smoothed states and tables."""

from functools import partial
from importlib.resources import files

from harness import cpu_seconds, show

import otolith

FITS = {
    "D1": {"measurement_variance": 46, "process_variance": 32775},
    "D2": {"measurement_variance": 5000, "process_variance": 1000},
    "ratio 1": {"variance_ratio": 1},
    "default": {},
    "least squares": {"method": "least-squares"},
}


def main():
    data = otolith.read(str(files("otolith") / "examples" / "yellowfin" / "yellowfin.csv"), index_scale=0.1)
    jobs = {
        label: partial(otolith.DelayDifference(natural_mortality=0.6, rho=1, **s).fit, data)
        for label, s in FITS.items()
    }
    show("delay-difference, first yellowfin fit, with tracing", 1000 * cpu_seconds(jobs["D1"], 1), "ms")
    for label, job in jobs.items():
        assert job().converged
        show(f"delay-difference, yellowfin {label}, once traced", 1000 * cpu_seconds(job, 21), "ms", at_most=20)


if __name__ == "__main__":
    main()
