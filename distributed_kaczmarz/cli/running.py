"""What `run` and `submit` print, and how they exit."""

import shlex

from ..job import Job, load_job
from ..runner.driver import location, run_job
from ..runner.placement import Wishes
from ..runner.progress import say
from ..runner.ray.submit import Submission
from .exits import FAILED, INTERRUPTED
from .status import error_lines, print_report


def run_and_show(job: Job, out: str | None, wishes: Wishes, command: list[str] | None) -> int:
    """`command` is what resumes the run. A submitted job has none on this machine."""
    try:
        outcome = run_job(job, out, wishes)
    except KeyboardInterrupt:
        resume = f"run\n  {shlex.join(command)}" if command else "submit the job again."
        say(f"Interrupted. The finished trials are saved in {location(job, out)}. To resume, {resume}")
        return INTERRUPTED
    print_report(outcome.results, outcome.report)
    if not outcome.failed:
        return 0
    say("\n".join([*error_lines(outcome.results), "Running the job again retries the trials that failed."]))
    return FAILED


def submit_and_show(job: str, address: str, out: str, wait: bool) -> int:
    submission = Submission(load_job(job), address, out)
    which = shlex.join(["--address", address, submission.id])
    where = "" if out.startswith("s3://") else "  # on the head node"
    print(
        f"Submitted as {submission.id}. It runs on if this machine disconnects.",
        f"  Follow it:  ray job logs --follow {which}",
        f"  Stop it:    ray job stop {which}",
        f"  Progress:   {shlex.join(['kaczmarz', 'status', out])}{where}",
        sep="\n",
        flush=True,
    )
    try:
        return submission.follow() if wait else 0
    except KeyboardInterrupt:
        say("No longer waiting. The job runs on.")
        return INTERRUPTED
