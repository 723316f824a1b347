"""The program that the head node of a cluster runs for `kaczmarz submit`.

Its one argument is the file in which `runner/ray/submit.py` has packed the job.
"""

import sys

from ..runner.placement import Placement, RunOptions
from ..runner.ray.submit import receive_job
from .exits import exiting_on_errors
from .running import run_and_print

if __name__ == "__main__":
    with exiting_on_errors():
        job, out = receive_job(sys.argv[1])
        on_this_cluster = RunOptions(Placement(address="auto"))
        sys.exit(run_and_print(job, out, on_this_cluster, resume_command=None))
