"""Run every benchmark, or those named, and print their tables as Markdown.

    python benchmarks/run.py [iterations peers ...]

Each name is a module in this folder, with a function `main`. docs/performance.md has the results. Their
machine has 48 kB of L1 and 1 MB of L2 cache for each core, and 32 MB of L3. It is shared, so its times drift
by up to a factor of two from run to run, and only the ratios within one run should be compared.
"""

import importlib
import os
import sys

NAMES = [
    "iterations",
    "stops",
    "peers",
    "suites",
    "engineering",
    "blocks",
    "own_code",
    "user_copies",
    "sizes",
    "applications",
    "scans",
    "differences",
    "start_up",
    "scale",
    "report",
    "results",
]


def main(names: list[str]) -> None:
    for name in names:
        if name not in NAMES:
            sys.exit(f"There is no benchmark {name}. Choose from: {', '.join(NAMES)}.")
    # Give every solver one thread, and the BLAS kernels that suit this processor. BLAS reads these variables
    # when NumPy loads, which is why no benchmark is imported before this point.
    os.environ.update(OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1", OMP_NUM_THREADS="1")
    os.environ.pop("OPENBLAS_CORETYPE", None)
    for name in names:
        importlib.import_module(name).main()


if __name__ == "__main__":
    main(sys.argv[1:] or NAMES)
