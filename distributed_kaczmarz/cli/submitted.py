"""The program that a cluster's head node runs for `kaczmarz submit`."""

import sys

from ..runner.placement import Placement, Wishes
from ..runner.ray.submit import receive
from .exits import exit_codes
from .running import run_and_show

if __name__ == "__main__":
    with exit_codes():
        sys.exit(run_and_show(*receive(sys.argv[1]), Wishes(Placement(address="auto")), None))
