"""Runs every benchmark, or those named: python benchmarks/run.py [iterations peers ...]"""

import importlib
import os
import sys

NAMES = [
    "iterations",
    "peers",
    "suites",
    "engineering",
    "blocks",
    "own_code",
    "sizes",
    "applications",
    "scans",
    "differences",
    "start_up",
    "scale",
    "report",
    "results",
]

if __name__ == "__main__":
    # One thread for everyone, and the BLAS kernels that suit this processor, before NumPy loads.
    os.environ.update(OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1", OMP_NUM_THREADS="1")
    os.environ.pop("OPENBLAS_CORETYPE", None)
    if unknown := set(sys.argv[1:]) - set(NAMES):
        sys.exit(f"There is no benchmark {unknown.pop()}. Choose from: {', '.join(NAMES)}.")
    for name in sys.argv[1:] or NAMES:
        importlib.import_module(name).main()
