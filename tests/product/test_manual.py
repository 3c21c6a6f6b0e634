"""The manual's examples run, its links lead somewhere, and the package works once built."""

import os
import re
import runpy
import shlex
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def examples(page):
    """Python blocks, and `console` blocks of otolith commands. Blocks marked `sh` need more than an empty folder."""
    return re.findall(r"(?ms)^```(python|console)\n(.*?)^```", page.read_text(encoding="utf-8"))


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.stem)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, text in examples(page):
        if language == "python":
            exec(text, names)
            continue
        for line in text.replace("\\\n", " ").splitlines():
            words = shlex.split(line, comments=True)
            words += ["--jobs", "1"] * (words[1] in ("assess", "study"))  # the other tests have the other cores
            ran = subprocess.run([sys.executable, "-m", *words], capture_output=True, text=True)
            assert ran.returncode == 0, line + ran.stdout + ran.stderr


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_the_settings_reference_is_current():
    expected = runpy.run_path(str(ROOT / "docs" / "write_settings.py"))["page"]()
    assert (ROOT / "docs" / "settings.md").read_text(encoding="utf-8") == expected, "run make docs"


def test_the_wheel_runs_away_from_the_checkout(tmp_path):
    subprocess.run([sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT], check=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "site")

    def python(*arguments):
        environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
        return subprocess.run(
            [sys.executable, *arguments], cwd=tmp_path, env=environment, check=True, capture_output=True, text=True
        ).stdout

    assert python("-c", "import otolith; print(otolith.__file__)").startswith(str(tmp_path))
    python("-m", "otolith", "example", "whiting", "données d'essai")
    python("-m", "otolith", "fit", "données d'essai", "--model", "adapt")
    assert "Stock status" in (tmp_path / "results" / "report.html").read_text(encoding="utf-8")
