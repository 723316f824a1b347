"""Declare the subcommands of `kaczmarz` and their options, with Typer.

The docstring of each command is its help, and the manual's reference shows it too. A command imports the
module that does its work only when it runs, so that `--help` loads none of NumPy, numba or pandas.
"""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from .. import __version__
from .exits import exiting_on_errors

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

# The arguments and options that several commands share.
JobArgument = Annotated[
    str,
    Argument(
        metavar="JOB",
        help="A job file, a bundled job such as quick, or a results folder, whose own code then runs.",
    ),
]
WorkersOption = Annotated[
    int | None, Option(metavar="N", help="Trials at once on this machine.  [default: one for each core]")
]
SerialOption = Annotated[bool, Option("--serial", help="Run in this process, without Ray.")]
AddressOption = Annotated[
    str | None, Option(metavar="HOST:PORT", help='Attach to a running Ray cluster. "auto" finds it.')
]
FolderArgument = Annotated[str, Argument(metavar="DIR", help="A results folder, or an s3:// location.")]


def main() -> None:
    """Run the command that `sys.argv` gives, and exit with its code."""
    with exiting_on_errors():
        app(prog_name="kaczmarz")


@contextmanager
def _importing_without_gc() -> Iterator[None]:
    """Suspend the garbage collector during large imports, and then hide their objects from it for good.

    Those objects never become garbage, and searching through them takes a tenth of a short run.
    """
    gc.disable()
    try:
        yield
    finally:
        if not gc.get_freeze_count():  # only once, even if one process runs several commands
            gc.freeze()
        gc.enable()


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"distributed-kaczmarz {__version__}")
        sys.exit(0)


@app.callback()
def _global_options(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Run and report studies of sampling Kaczmarz-Motzkin methods. Try: kaczmarz run quick"""


@app.command()
def run(
    job: JobArgument,
    out: Annotated[
        str | None,
        Option(
            metavar="DIR",
            help="A folder or s3:// location.  [default: results/<job name>, or JOB if that is a folder]",
        ),
    ] = None,
    workers: WorkersOption = None,
    serial: SerialOption = False,
    address: AddressOption = None,
    only: Annotated[str | None, Option(metavar="EXPERIMENT", help="Run one experiment of the job.")] = None,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Show what would run, and its memory, time and disk space.")
    ] = False,
    no_check: Annotated[
        bool, Option("--no-check", help="Trust stored rows whose code and files are unchanged.")
    ] = False,
) -> None:
    """Run the trials that are not yet done, then report."""
    with _importing_without_gc():
        from .. import methods, problems  # noqa: F401 (loading a job imports them, so do it here)
        from ..job import load_job
        from ..runner.forecast import forecast
        from ..runner.placement import Placement, RunOptions
        from .running import run_and_print

    options = RunOptions(Placement(workers, serial, address), only, check=not no_check)
    if dry_run:
        for line in forecast(load_job(job), out, options):
            print(line)
    else:
        this_command = ["kaczmarz", *sys.argv[1:]]
        sys.exit(run_and_print(load_job(job), out, options, resume_command=this_command))


@app.command()
def submit(
    job: JobArgument,
    address: Annotated[
        str, Option(metavar="URL", help="The cluster's dashboard, such as http://127.0.0.1:8265.")
    ],
    out: Annotated[
        str, Option(metavar="DIR", help="An s3:// location, or an absolute path on the head node.")
    ],
    wait: Annotated[bool, Option("--wait", help="Show the run's output, and exit as it does.")] = False,
) -> None:
    """Hand a job to a cluster, to run without this machine."""
    from .running import submit_and_print

    sys.exit(submit_and_print(job, address, out, wait))


@app.command()
def status(location: FolderArgument) -> None:
    """Show how far a job is, also while it runs."""
    from .summaries import print_status

    print_status(location)


@app.command()
def report(location: FolderArgument) -> None:
    """Print the tables and rebuild the report."""
    from ..analysis.report import write_report
    from ..store import Folder, read_results
    from .summaries import print_report

    results = read_results(Folder(location))
    report_folder = write_report(results)
    print_report(results, report_folder)


@app.command()
def replay(
    location: FolderArgument,
    trial_id: Annotated[str, Argument(metavar="TRIAL_ID", help="A stored trial's id, or its beginning.")],
    save_x: Annotated[Path | None, Option(metavar="FILE", help="Save the final x, as a .npy file.")] = None,
) -> None:
    """Rerun one stored trial here, and compare its result bit for bit. This runs the folder's code."""
    from .replay import replay_and_print

    sys.exit(replay_and_print(location, trial_id, save_x))


@app.command()
def verify(
    location: FolderArgument,
    sample: Annotated[
        int | None, Option(metavar="N", min=1, help="Rerun only N trials, drawn at random.  [default: all]")
    ] = None,
    workers: WorkersOption = None,
    serial: SerialOption = False,
    address: AddressOption = None,
) -> None:
    """Rerun the stored trials, and compare their results bit for bit. This runs the folder's code.

    It exits with 1 if a trial differs, and changes nothing in the folder.
    """
    from ..runner.placement import Placement
    from .verify import verify_and_print

    sys.exit(verify_and_print(location, sample, Placement(workers, serial, address)))


@app.command()
def merge(
    locations: Annotated[list[str], Argument(metavar="DIR...", help="Results folders, or s3:// locations.")],
    out: Annotated[str, Option(metavar="DIR", help="The new folder.")],
) -> None:
    """Join results folders into a new one, with each trial once.

    It exits with 1 if the folders conflict. It changes none of them, and runs none of their code.
    """
    from .exchange import merge_and_print

    sys.exit(merge_and_print(locations, out))


@app.command()
def archive(
    location: FolderArgument,
    out: Annotated[Path | None, Option(metavar="FILE", help="The zip file.  [default: DIR.zip]")] = None,
) -> None:
    """Pack the job, code, versions, results and report as one zip file.

    The commands in its README.md verify and rerun the study, and so run the code in it.
    """
    from .exchange import archive_and_print

    archive_and_print(location, out)


@app.command("slurm-script")
def slurm_script() -> None:
    """Print the batch script that runs a job on several Slurm nodes."""
    from .templates import print_slurm_script

    print_slurm_script()


@app.command("list")
def list_built_ins() -> None:
    """Show the problems, constraints, methods and bundled jobs."""
    from .listing import print_listing

    print_listing()


@app.command()
def new(name: Annotated[str, Argument(metavar="NAME", help="The folder to make.")]) -> None:
    """Write a starter job with a problem and a method of your own."""
    from .templates import write_starter

    write_starter(name)
