"""The subcommands and their options."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from .. import __version__
from .exits import exit_codes

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

JobName = Annotated[
    str,
    Argument(
        metavar="JOB",
        help="A job file, a bundled job such as quick, or a results folder, whose own code then runs.",
    ),
]
Workers = Annotated[
    int | None, Option(metavar="N", help="Trials at once on this machine.  [default: one for each core]")
]
Serial = Annotated[bool, Option("--serial", help="Run in this process, without Ray.")]
Address = Annotated[
    str | None, Option(metavar="HOST:PORT", help='Attach to a running Ray cluster. "auto" finds it.')
]
Location = Annotated[str, Argument(metavar="DIR", help="A results folder, or an s3:// location.")]


def main() -> None:
    with exit_codes():
        app(prog_name="kaczmarz")


@contextmanager
def _lasting_imports() -> Iterator[None]:
    """They leave no garbage, and searching their objects for some takes a tenth of a short run."""
    gc.disable()
    try:
        yield
    finally:
        if not gc.get_freeze_count():
            gc.freeze()
        gc.enable()


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"distributed-kaczmarz {__version__}")
        sys.exit(0)


@app.callback()
def _options(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Run and report studies of sampling Kaczmarz-Motzkin methods. Try: kaczmarz run quick"""


@app.command()
def run(
    job: JobName,
    out: Annotated[
        str | None,
        Option(
            metavar="DIR",
            help="A folder or s3:// location.  [default: results/<job name>, or JOB if that is a folder]",
        ),
    ] = None,
    workers: Workers = None,
    serial: Serial = False,
    address: Address = None,
    only: Annotated[str | None, Option(metavar="EXPERIMENT", help="Run one experiment of the job.")] = None,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Show what would run, and its memory, time and disk space.")
    ] = False,
    no_check: Annotated[
        bool, Option("--no-check", help="Trust stored rows whose code and files are unchanged.")
    ] = False,
) -> None:
    """Run the trials that are not yet done, then report."""
    with _lasting_imports():
        from .. import methods, problems  # noqa: F401
        from ..job import load_job
        from ..runner.forecast import forecast
        from ..runner.placement import Placement, Wishes
        from .running import run_and_show

    wishes = Wishes(Placement(workers, serial, address), only, check=not no_check)
    if dry_run:
        print(*forecast(load_job(job), out, wishes), sep="\n")
    else:
        sys.exit(run_and_show(load_job(job), out, wishes, ["kaczmarz", *sys.argv[1:]]))


@app.command()
def submit(
    job: JobName,
    address: Annotated[
        str, Option(metavar="URL", help="The cluster's dashboard, such as http://127.0.0.1:8265.")
    ],
    out: Annotated[
        str, Option(metavar="DIR", help="An s3:// location, or an absolute path on the head node.")
    ],
    wait: Annotated[bool, Option("--wait", help="Show the run's output, and exit as it does.")] = False,
) -> None:
    """Hand a job to a cluster, to run without this machine."""
    from .running import submit_and_show

    sys.exit(submit_and_show(job, address, out, wait))


@app.command()
def status(location: Location) -> None:
    """Show how far a job is, also while it runs."""
    from .status import print_status

    print_status(location)


@app.command()
def report(location: Location) -> None:
    """Print the tables and rebuild the report."""
    from ..analysis.report import write_report
    from ..store import Folder, read_results
    from .status import print_report

    results = read_results(Folder(location))
    print_report(results, write_report(results))


@app.command()
def replay(
    location: Location,
    trial_id: Annotated[str, Argument(metavar="TRIAL_ID", help="A stored trial's id, or its beginning.")],
    save_x: Annotated[Path | None, Option(metavar="FILE", help="Save the final x, as a .npy file.")] = None,
) -> None:
    """Rerun one stored trial here, and compare its result bit for bit. This runs the folder's code."""
    from .replay import replay_and_show

    sys.exit(replay_and_show(location, trial_id, save_x))


@app.command()
def verify(
    location: Location,
    sample: Annotated[
        int | None, Option(metavar="N", min=1, help="Rerun only N trials, drawn at random.  [default: all]")
    ] = None,
    workers: Workers = None,
    serial: Serial = False,
    address: Address = None,
) -> None:
    """Rerun the stored trials, and compare their results bit for bit. This runs the folder's code.

    It exits with 1 if a trial differs, and changes nothing in the folder.
    """
    from ..runner.placement import Placement
    from .verify import verify_and_show

    sys.exit(verify_and_show(location, sample, Placement(workers, serial, address)))


@app.command()
def merge(
    locations: Annotated[list[str], Argument(metavar="DIR...", help="Results folders, or s3:// locations.")],
    out: Annotated[str, Option(metavar="DIR", help="The new folder.")],
) -> None:
    """Join results folders into a new one, with each trial once.

    It exits with 1 if the folders conflict. It changes none of them, and runs none of their code.
    """
    from .exchange import merge_and_show

    sys.exit(merge_and_show(locations, out))


@app.command()
def archive(
    location: Location,
    out: Annotated[Path | None, Option(metavar="FILE", help="The zip file.  [default: DIR.zip]")] = None,
) -> None:
    """Pack the job, code, versions, results and report as one zip file.

    The commands in its README.md verify and rerun the study, and so run the code in it.
    """
    from .exchange import archive_and_show

    archive_and_show(location, out)


@app.command("slurm-script")
def slurm_script() -> None:
    """Print the batch script that runs a job on several Slurm nodes."""
    from .slurm import print_script

    print_script()


@app.command("list")
def list_parts() -> None:
    """Show the problems, constraints, methods and bundled jobs."""
    from .listing import print_listing

    print_listing()


@app.command()
def new(name: Annotated[str, Argument(metavar="NAME", help="The folder to make.")]) -> None:
    """Write a starter job with a problem and a method of your own."""
    from .starter import write_starter

    write_starter(name)
