"""`kaczmarz run` and `kaczmarz submit`: start a job, and tell the user how it went."""

import shlex

from ..job import Job, load_job
from ..runner.driver import results_location, run_job
from ..runner.placement import RunOptions
from ..runner.progress import say
from ..runner.ray.submit import Submission
from .exits import EXIT_FAILED, EXIT_INTERRUPTED, EXIT_OK
from .summaries import describe_errors, print_report


def run_and_print(job: Job, out: str | None, options: RunOptions, resume_command: list[str] | None) -> int:
    """Run a job, print its tables and its errors, and return the exit code.

    `resume_command` is shown after an interruption. It is None for a job that was submitted from elsewhere.
    """
    try:
        outcome = run_job(job, out, options)
    except KeyboardInterrupt:
        how = f"run\n  {shlex.join(resume_command)}" if resume_command else "submit the job again."
        say(f"Interrupted. The finished trials are saved in {results_location(job, out)}. To resume, {how}")
        return EXIT_INTERRUPTED

    print_report(outcome.results, outcome.report)
    if not outcome.failed:
        return EXIT_OK
    lines = [*describe_errors(outcome.results), "Running the job again retries the trials that failed."]
    say("\n".join(lines))
    return EXIT_FAILED


def submit_and_print(job: str, address: str, out: str, wait: bool) -> int:
    """Hand a job to the cluster at `address`, say how to follow it, and return the exit code.

    With `wait`, show the job's output until it ends, and return its own exit code.
    """
    submission = Submission(load_job(job), address, out)
    ray_arguments = shlex.join(["--address", address, submission.id])
    status_command = shlex.join(["kaczmarz", "status", out])
    if not out.startswith("s3://"):
        status_command += "  # on the head node"
    print(f"Submitted as {submission.id}. It runs on if this machine disconnects.")
    print(f"  Follow it:  ray job logs --follow {ray_arguments}")
    print(f"  Stop it:    ray job stop {ray_arguments}")
    print(f"  Progress:   {status_command}", flush=True)
    if not wait:
        return EXIT_OK

    try:
        return submission.follow()
    except KeyboardInterrupt:
        say("No longer waiting. The job runs on.")
        return EXIT_INTERRUPTED
