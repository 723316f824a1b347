"""The program that a cluster's head node runs for `kaczmarz submit`."""

import sys

from ..runner.placement import Placement
from ..runner.ray.submit import unpack
from .exits import exit_codes
from .running import run_and_show

if __name__ == "__main__":
    with exit_codes():
        sys.exit(run_and_show(*unpack(sys.argv[1]), Placement(address="auto"), None, None))
