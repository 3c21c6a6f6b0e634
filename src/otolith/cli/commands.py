"""The commands and their options."""

from pathlib import Path
from typing import Annotated

import typer

from otolith.cli.progress import workers_with_progress
from otolith.errors import InputError
from otolith.examples import EXAMPLES, copy_example
from otolith.version import __version__

app = typer.Typer(
    help="Fish stock assessment: from catches and surveys to population size, diagnostics, catch advice and a report.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)

_MODELS = "state-space, adapt, kalman-em, variable-mortality, delay-difference, surplus-production or indicators"
Data = Annotated[
    Path,
    typer.Argument(
        metavar="PATH",
        help="A Lowestoft, CSV or TAF folder; a CSV, Excel, FLR, SAM, ASAP 3 or NOAA VPA file; or an assessment.toml.",
    ),
]
Out = Annotated[
    Path, typer.Option(metavar="DIR", help="The folder for the results. An earlier run of the same kind is replaced.")
]
Config = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Settings: a TOML file, SAM's model.cfg, or a saved SAM fit.")
]
Assignments = Annotated[
    list[str] | None, typer.Option("--set", metavar="SECTION.KEY=VALUE", help="Change a setting. Repeatable.")
]
NoReport = Annotated[bool, typer.Option("--no-report", help="Write the results without the report.")]
Seed = Annotated[int | None, typer.Option(min=0, metavar="N", help="The seed of all random draws.")]
Jobs = Annotated[int | None, typer.Option(metavar="N", help="Worker processes. Default: all cores.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run refits on this Dask cluster.")]


def _show_version(asked: bool) -> None:
    if asked:
        print(f"otolith {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


@app.command()
def assess(
    path: Data,
    model: Annotated[
        list[str] | None, typer.Option(metavar="M", help=f"{_MODELS}. Repeatable. Default: all that suit.")
    ] = None,
    out: Out = Path("results"),
    config: Config = None,
    assignments: Assignments = None,
    no_report: NoReport = False,
    seed: Seed = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Fit, diagnose, advise and report: the main job."""
    _assess(path, model or [], out, config, assignments, no_report, seed, jobs, scheduler, fit_only=False)


@app.command()
def fit(
    path: Data,
    model: Annotated[list[str], typer.Option(metavar="M", help=f"{_MODELS}.")],
    out: Out = Path("results"),
    config: Config = None,
    assignments: Assignments = None,
    no_report: NoReport = False,
    seed: Seed = None,
    jobs: Jobs = None,
) -> None:
    """Fit one model and report it, with no refits."""
    _assess(path, model, out, config, assignments, no_report, seed, jobs or 1, None, fit_only=True)


def _assess(
    path: Path,
    models: list[str],
    out: Path,
    config: Path | None,
    assignments: list[str] | None,
    no_report: bool,
    seed: int | None,
    jobs: int | None,
    scheduler: str | None,
    *,
    fit_only: bool,
) -> None:
    from otolith.config.loading import load_setup
    from otolith.config.sections import parse_assignments
    from otolith.jobs.assess import run
    from otolith.jobs.cases import requested_models

    setup = load_setup(path, config, parse_assignments(assignments or ()))
    with workers_with_progress(jobs, scheduler) as workers:
        done = run(setup, [*models], out, workers, seed=seed, report=not no_report, fit_only=fit_only)
    print(f"{done}\n\n{_places(out, no_report)}")
    # When Otolith chose the models, only the first was asked for.
    asked = requested_models(setup, [*models]) or list(done.fits)[:1]
    if not all(name in done.fits and done[str(name)].converged for name in asked):
        raise typer.Exit(3)


@app.command()
def compare(
    folders: Annotated[
        list[Path],
        typer.Argument(metavar="DIR...", help="Saved results. The others are set against the first."),
    ],
    model: Annotated[
        str | None, typer.Option(metavar="M", help="The model to take from each. Default: the one that leads it.")
    ] = None,
    out: Out = Path("comparison"),
    no_report: NoReport = False,
) -> None:
    """Compare saved runs: their data, settings, estimates, advice and diagnostics."""
    from otolith.jobs.compare import compare as compare_runs

    done = compare_runs(folders, model=model, out=out, report=not no_report)
    print(f"{done}\n\n{_places(out, no_report)}")


def _places(out: Path, no_report: bool) -> str:
    return f"Results: {out}" if no_report else f"Results: {out}\nReport:  {out / 'report.html'}"


@app.command()
def evaluate(
    path: Data,
    model: Annotated[
        list[str] | None,
        typer.Option(metavar="M", help="The model behind the truth. Default: the first that converges."),
    ] = None,
    out: Out = Path("evaluation"),
    config: Config = None,
    assignments: Assignments = None,
    no_report: NoReport = False,
    seed: Seed = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Test harvest rules in closed loop. If interrupted, the same command resumes it."""
    from otolith.config.loading import load_setup
    from otolith.config.sections import parse_assignments
    from otolith.jobs.evaluate import run_evaluation

    setup = load_setup(path, config, parse_assignments(assignments or ()))
    with workers_with_progress(jobs, scheduler) as workers:
        done = run_evaluation(setup, [*(model or [])], out, workers, seed=seed, report=not no_report)
    print(f"{done}\n\n{_places(out, no_report)}")
    if (done.performance.failed[done.performance.term == "long"] == 1).all():
        raise typer.Exit(3)


@app.command()
def study(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A study file; 'otolith example studies DIR' gives some.")
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder for the results. Default: the file's name.")
    ] = None,
    replicates: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Replicates of each case, in place of the file's.")
    ] = None,
    no_report: NoReport = False,
    seed: Seed = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Run a simulation study. If interrupted, the same command resumes it."""
    from otolith.jobs.study import run_study
    from otolith.results.formatting import figure

    out = out or Path(file.stem)
    with workers_with_progress(jobs, scheduler) as workers:
        summary = run_study(file, out, {"replicates": replicates, "seed": seed}, not no_report, workers)
    main = summary[~summary.target.str.contains("[", regex=False)]
    print((main if len(main) else summary).to_string(index=False, float_format=figure, na_rep="-"))
    print(f"\n{_places(out, no_report)}")
    if not summary.fits.any():
        print(f"Every fit failed; {out / 'failures.csv'} says why.")
        raise typer.Exit(3)


@app.command()
def check(
    path: Data,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also plot catch curves and cohort consistency here.")
    ] = None,
    config: Config = None,
    assignments: Assignments = None,
) -> None:
    """Say what was read, what is odd, and which models it can feed."""
    from otolith.cli.inspection import describe, description_text, plot_data
    from otolith.config.loading import load_setup
    from otolith.config.sections import parse_assignments
    from otolith.storage.codec import json_text

    setup = load_setup(path, config, parse_assignments(assignments or ()))
    found = describe(setup)
    if out is not None:
        plot_data(setup, out)
    print(json_text(found) if as_json else description_text(found), end="")
    if out is not None and not as_json:
        print(f"\nPlots: {out}/report.html")


@app.command()
def init(
    path: Data,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Where to write it. Default: beside the data.")
    ] = None,
    assignments: Assignments = None,
) -> None:
    """Write a commented assessment.toml for these data."""
    from otolith.cli.inspection import write_template
    from otolith.config.sections import parse_assignments

    written = write_template(path, out, parse_assignments(assignments or ()))
    print(f'Wrote {written}. Edit it, then run: otolith assess "{written}"')


@app.command(epilog="Examples: " + "; ".join(f"{name}, {about}" for name, about in EXAMPLES.items()) + ".")
def example(
    name: Annotated[str, typer.Argument(metavar="NAME", help=", ".join(EXAMPLES))],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty folder.")],
) -> None:
    """Copy out a bundled example."""
    copy_example(name, folder)
    step = f'study "{folder / "NAME.toml"}"' if name == "studies" else f'assess "{folder}"'
    print(f"Copied {EXAMPLES[name]} to {folder}.\nNext: otolith {step}")


@app.command()
def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of saved results.")], jobs: Jobs = None
) -> None:
    """Redraw the report from saved results."""
    from otolith.jobs.assess import redraw

    if not folder.is_dir():
        raise InputError(f"{folder}: there is no such folder.")
    with workers_with_progress(jobs, None) as workers:
        page = redraw(folder, workers)
    print(f"Report: {page}")
