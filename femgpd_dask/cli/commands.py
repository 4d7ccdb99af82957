"""The commands and their options."""

import json
import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from femgpd_dask.cli.logs import printable, showing_progress, start_logging
from femgpd_dask.errors import InputError
from femgpd_dask.version import __version__

if TYPE_CHECKING:
    import xarray as xr

    from femgpd_dask.job.loading import LoadedJob
    from femgpd_dask.pipeline.launch import Outcome
    from femgpd_dask.store.folder import Folder

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _text_option(name: str, metavar: str, text: str) -> Any:
    return Option(name, metavar=metavar, help=text, show_default=False)


JobFile = Annotated[str, Argument(metavar="JOB", help="The job file's path or URL.")]
Stored = Annotated[str, Argument(metavar="OUTPUT", help="A job's output, as a path or URL.")]
Output = Annotated[str | None, _text_option("--output", "URL", "Replace the job's output.")]
Scheduler = Annotated[
    str | None, _text_option("--scheduler", "ADDRESS", "Use this Dask scheduler.")
]
SchedulerFile = Annotated[
    str | None, _text_option("--scheduler-file", "PATH", "Use the scheduler that this file names.")
]
Workers = Annotated[
    int | None,
    Option(min=1, metavar="N", help="Workers to start, or to wait for on a given scheduler."),
]
Settings = Annotated[
    list[str] | None,
    _text_option("--set", "KEY=VALUE", "Replace a job key, as in model.restarts=10. Repeatable."),
]
StorageOptions = Annotated[
    list[str] | None,
    _text_option("--storage-option", "KEY=VALUE", "An fsspec option for the URL. Repeatable."),
]
Name = Annotated[str | None, _text_option("--name", "NAME", "Which job, where several share it.")]
Json = Annotated[bool, Option("--json", help="Print the summary, and any log lines, as JSON.")]
Verbose = Annotated[bool, Option("--verbose", help="Also show Dask's own log lines.")]


def _show_version(asked: bool) -> None:
    if asked:
        print(f"femgpd-dask {__version__}")
        raise typer.Exit


@app.callback()
def femgpd(
    version: Annotated[
        bool, Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Find regimes in extreme rainfall with FEM-BV-GPD. Start with `femgpd demo`."""
    start_logging()


@app.command()
def demo(
    folder: Annotated[Path, Argument(metavar="[DIR]", help="Where to write.")] = Path(
        "femgpd-demo"
    ),
    workers: Workers = None,
    settings: Settings = None,
) -> None:
    """Write a synthetic network and its job, and run it."""
    from femgpd_dask.cli.starters import claim_demo_folder
    from femgpd_dask.cli.warm_start import prepare_workers
    from femgpd_dask.job.schema import Cluster

    claim_demo_folder(folder)
    prepare_workers(Cluster())
    from femgpd_dask.synthetic.demo import recovered, write_demo

    job = write_demo(folder)
    _say(f"Wrote a synthetic network, reanalysis and catalog to {folder}. None of it is real data.")
    _say(f"Running {job}.")
    outcome = _run(_load(str(job), settings, output=str(folder / "results"), workers=workers))
    _say(f"\nRecovered {recovered(folder, outcome.result):.1%} of the planted labels.")


@app.command()
def init(
    path: Annotated[Path, Argument(metavar="[PATH]", help="The file to write.")] = Path("job.yaml"),
    template: Annotated[
        str | None, _text_option("--template", "NAME", "Write a ready job and its catalog.")
    ] = None,
    show: Annotated[bool, Option("--list", help="List the ready jobs and write nothing.")] = False,
) -> None:
    """Write a commented job file to start from, or a ready job."""
    from femgpd_dask.cli.starters import ready_jobs, write_starter

    if not show:
        written = write_starter(path, template)
        _say(f"Wrote {' and '.join(map(str, written))}. Edit it, then: femgpd check {written[0]}")
    if show or template is None:
        _say("Ready jobs, for `femgpd init --template NAME`:")
        _say(*(f"  {name:8} {description}" for name, description in ready_jobs().items()))


@app.command()
def check(
    job: JobFile,
    settings: Settings = None,
    output: Output = None,
    storage_options: StorageOptions = None,
) -> None:
    """Check a job and its sources, and say what a run would cost."""
    loaded = _load(job, settings, storage_options, output)
    from femgpd_dask.pipeline.checking import check_job

    with showing_progress():
        for line in check_job(loaded):
            _say(line)
    _say("The job is ready to run.")


@app.command()
def run(
    job: JobFile,
    output: Output = None,
    scheduler: Scheduler = None,
    scheduler_file: SchedulerFile = None,
    workers: Workers = None,
    settings: Settings = None,
    storage_options: StorageOptions = None,
    as_json: Json = False,
    verbose: Verbose = False,
    accept_loss: Annotated[
        bool, Option("--accept-loss", help="Publish although the input has lost data.")
    ] = False,
) -> None:
    """Run a job, or continue it from the work that is saved."""
    from femgpd_dask.pipeline import load_for_launch

    start_logging(as_json=as_json, verbose=verbose)
    settings = [*(settings or []), *["guard.max_loss=1"] * accept_loss]
    keys = _job_keys(settings, storage_options, output, scheduler, scheduler_file, workers)
    _run(load_for_launch(job, **keys), as_json)


@app.command()
def ingest(
    job: JobFile,
    output: Output = None,
    scheduler: Scheduler = None,
    scheduler_file: SchedulerFile = None,
    workers: Workers = None,
    settings: Settings = None,
    storage_options: StorageOptions = None,
    as_json: Json = False,
    verbose: Verbose = False,
) -> None:
    """Copy what a job needs from slow sources into its output."""
    from femgpd_dask.cli.warm_start import prepare_workers

    start_logging(as_json=as_json, verbose=verbose)
    loaded = _load(job, settings, storage_options, output, scheduler, scheduler_file, workers)
    prepare_workers(loaded.job.cluster)
    from femgpd_dask.pipeline.ingest import ingest_job

    with showing_progress():
        lines = [printable(line) for line in ingest_job(loaded)]
    print(json.dumps({"summary": lines}, indent=2) if as_json else "\n".join(lines))


@app.command()
def report(output: Stored, name: Name = None, storage_options: StorageOptions = None) -> None:
    """Rebuild the report and the tables from a stored result."""
    from femgpd_dask.pipeline.pages import REPORT, write_pages
    from femgpd_dask.store.results import locate_result, read_result, seal_pages
    from femgpd_dask.store.runs import RESULT

    store = locate_result(_folder(output, storage_options), name)
    write_pages(read_result(store), store.parent, report=True)
    if store.name == RESULT:
        seal_pages(store.parent)
    _say(f"Report: {store.parent / REPORT}")


@app.command()
def levels(
    output: Stored,
    stations: Annotated[
        list[str] | None, _text_option("--station", "ID", "A station's id or name. Repeatable.")
    ] = None,
    place: Annotated[
        str | None, _text_option("--at", "LAT,LON", "A place instead, in degrees.")
    ] = None,
    scenario: Annotated[
        str | None, _text_option("--scenario", "NAME", "One of the job's scenarios.")
    ] = None,
    covariates: Annotated[
        list[str] | None,
        _text_option(
            "--covariate", "NAME=VALUE", "Hold a covariate, or give the place's. Repeatable."
        ),
    ] = None,
    duration: Annotated[
        str | None, _text_option("--duration", "3D", "One of the job's durations.")
    ] = None,
    periods: Annotated[
        list[float] | None, _text_option("--period", "YEARS", "A return period. Repeatable.")
    ] = None,
    as_csv: Annotated[bool, Option("--csv", help="Print CSV.")] = False,
    name: Name = None,
    storage_options: StorageOptions = None,
) -> None:
    """Print return levels from a stored result, without refitting."""
    from femgpd_dask.cli.text import frame_lines
    from femgpd_dask.pipeline.level_tables import level_table
    from femgpd_dask.report.tables import csv_text

    values = {}
    for text in covariates or []:
        covariate, _, value = text.rpartition("=")
        try:
            values[covariate.strip()] = float(value)
        except ValueError:
            raise InputError(f"--covariate takes NAME=NUMBER, but {text!r} came.") from None
    result = _result(output, name, storage_options)
    question = stations or [], place, scenario, values, duration, periods or []
    table = level_table(result, *question)
    _say(*(csv_text(table).splitlines() if as_csv else frame_lines(table)))


@app.command()
def predict(
    output: Stored,
    events: Annotated[
        str,
        Argument(
            metavar="EVENTS",
            help="A table of station, time, excess and covariates, or a job file (.yaml).",
        ),
    ],
    name: Name = None,
    storage_options: StorageOptions = None,
) -> None:
    """Print the distribution, log density and return period of any events, as CSV."""
    from femgpd_dask.job.loading import parse_storage_options
    from femgpd_dask.pipeline.predictions import prediction_table
    from femgpd_dask.report.tables import csv_text

    result = _result(output, name, storage_options)
    table = prediction_table(result, events, parse_storage_options(storage_options or []))
    _say(*csv_text(table).splitlines())


@app.command()
def status(
    output: Stored,
    name: Name = None,
    health: Annotated[
        bool, Option("--check", help="Say whether the schedule is healthy, and exit with 1 if not.")
    ] = False,
    max_age: Annotated[
        str | None, _text_option("--max-age", "8D", "Check, and need a success this recent.")
    ] = None,
    storage_options: StorageOptions = None,
    as_json: Json = False,
) -> None:
    """List the launches under an output, or check their schedule."""
    from femgpd_dask.cli.text import status_lines
    from femgpd_dask.job.section import time_span
    from femgpd_dask.store.health import problems
    from femgpd_dask.store.history import History

    start_logging(as_json=as_json)
    try:
        age = None if max_age is None else time_span(max_age)
    except ValueError as error:
        raise InputError(f"--max-age: {error}.") from None
    history = History.existing(_folder(output, storage_options))
    if not health and age is None:
        records = history.records if name is None else history.of_job(name)
        print(json.dumps(records, indent=2)) if as_json else _say(*status_lines(records))
        return
    found = problems(history, name, age)
    if as_json:
        print(json.dumps({"healthy": not found, "problems": found}, indent=2))
    else:
        _say("Unhealthy." if found else "Healthy.", *found)
    raise typer.Exit(1 if found else 0)


@app.command()
def prune(
    output: Stored,
    keep: Annotated[int, Option(min=1, metavar="N", help="Complete runs to keep, of each job.")],
    name: Name = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Only list what would go.")] = False,
    storage_options: StorageOptions = None,
) -> None:
    """Delete old runs, and the saved stages that only they used."""
    from femgpd_dask.store.history import prunable

    folders = prunable(_folder(output, storage_options), keep, name)
    for folder in folders:
        if not dry_run:
            folder.remove()
        _say(f"{'Would remove' if dry_run else 'Removed'} {folder}")
    if not folders:
        _say("Nothing to remove.")


def _load(job: str, *options: Any, **more: Any) -> "LoadedJob":
    from femgpd_dask.job.loading import load_job

    return load_job(job, **_job_keys(*options, **more))


def _job_keys(
    settings: list[str] | None,
    storage_options: list[str] | None = None,
    output: str | None = None,
    scheduler: str | None = None,
    scheduler_file: str | None = None,
    workers: int | None = None,
) -> dict[str, Any]:
    """The options of a command, as the keywords of `load_job`."""
    from femgpd_dask.job.loading import parse_setting, parse_storage_options

    overrides = [parse_setting(text) for text in settings or []]
    if scheduler and scheduler_file:
        raise InputError("Give either --scheduler or --scheduler-file, but not both.")
    if scheduler or scheduler_file:
        overrides += [
            ("cluster.address", scheduler),
            ("cluster.scheduler_file", scheduler_file and os.path.abspath(scheduler_file)),
            ("cluster.class", None),
            ("cluster.options", None),
            ("cluster.max_workers", None),
            ("cluster.dashboard", None),
        ]
    if workers:
        overrides.append(("cluster.workers", workers))
    options = parse_storage_options(storage_options or [])
    return {"overrides": overrides, "output": output, "storage_options": options}


def _run(loaded: "LoadedJob", as_json: bool = False) -> "Outcome":
    from femgpd_dask.cli.warm_start import prepare_workers

    prepare_workers(loaded.job.cluster)
    from femgpd_dask.cli.text import run_summary, summary_lines
    from femgpd_dask.pipeline.launch import launch

    with showing_progress():
        outcome = launch(loaded, processes=True)
    print(json.dumps(run_summary(outcome), indent=2)) if as_json else _say(*summary_lines(outcome))
    return outcome


def _folder(output: str, storage_options: list[str] | None) -> "Folder":
    from femgpd_dask.job.loading import parse_storage_options
    from femgpd_dask.store.folder import Folder

    return Folder.at(output, parse_storage_options(storage_options or []))


def _result(output: str, name: str | None, storage_options: list[str] | None) -> "xr.DataTree":
    from femgpd_dask.store.results import locate_result, read_result

    return read_result(locate_result(_folder(output, storage_options), name))


def _say(*lines: str) -> None:
    print(printable("\n".join(lines)), flush=True)
