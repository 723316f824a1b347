"""`kaczmarz slurm-script`: the batch script, which then knows where this package's commands are."""

import shlex
import shutil
import sysconfig
from pathlib import Path

from ..job import bundled_jobs


def print_script() -> None:
    script = bundled_jobs()["paper"].with_name("slurm.sbatch").read_text()
    program = shutil.which("kaczmarz", path=sysconfig.get_path("scripts")) or shutil.which("kaczmarz")
    folder = str(Path(program).absolute().parent) if program else ""
    print(script.replace("installed=''", f"installed={shlex.quote(folder)}"), end="")
