"""The memory of a study as its replicates grow twentyfold, and the time to resume one that is finished."""

import tempfile
from pathlib import Path

from harness import python_process, show

STUDY = '[simulate]\nmodel = "adapt"\nexample = "whiting"\n'

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        file = Path(scratch) / "study.toml"
        file.write_text(STUDY)
        command = ["-m", "otolith", "study", file, "--out", Path(scratch) / "out", "--no-report", "--jobs", 1]
        _, few, _ = python_process(*command, "--replicates", 100)
        seconds, many, _ = python_process(*command, "--replicates", 2000)
        resumed, _, _ = python_process(*command, "--replicates", 2000)
    show(f"memory of 2,000 replicates over 100 ({few:.0f} MB)", many / few, "times", at_most=1.05)
    show(f"resuming when all are done, over running them ({seconds:.0f} s)", resumed / seconds, "times")
