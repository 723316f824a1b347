"""`kaczmarz new` and `kaczmarz slurm-script`: give the user files to run as they are, and then to edit."""

import os
import shlex
import shutil
import sysconfig
from pathlib import Path

from ..errors import InputError

_STARTER_FILES = Path(__file__).with_name("starter_files")


def write_starter(name: str) -> None:
    """Write a job, a problem and a method into the folder `name`. No file is overwritten.

    The job file is named after the folder, so that `kaczmarz run FOLDER` finds it.
    """
    folder = Path(os.path.expanduser(name))
    if folder.suffix.lower() in (".yaml", ".yml"):
        folder = folder.with_suffix("")
    folder_name = os.path.basename(os.path.abspath(folder))  # also for "."
    job_file = folder / f"{folder_name}.yaml"
    template_of_file = {
        job_file: _STARTER_FILES / "job.yaml",
        folder / "problem.py": _STARTER_FILES / "problem.py",
        folder / "method.py": _STARTER_FILES / "method.py",
    }
    for file in template_of_file:
        if os.path.lexists(file):
            raise InputError(f"{file} exists already. Choose another name.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for file, template in template_of_file.items():
            file.write_bytes(template.read_bytes())
    except OSError as error:
        raise InputError(f"{folder} cannot be written: {error.strerror}. Choose another name.") from error

    print("Wrote")
    for file in template_of_file:
        print(f"  {file}")
    print(f"Run it with: kaczmarz run {shlex.quote(str(job_file))}")


def print_slurm_script() -> None:
    """Print the batch script for Slurm, with the folder of this installation's commands filled in."""
    from ..job import bundled_jobs  # here, as it loads NumPy, which `new` does without

    script = bundled_jobs()["paper"].with_name("slurm.sbatch").read_text()
    program = shutil.which("kaczmarz", path=sysconfig.get_path("scripts"))
    if program is None:
        program = shutil.which("kaczmarz")
    commands_folder = str(Path(program).absolute().parent) if program else ""
    print(script.replace("installed=''", f"installed={shlex.quote(commands_folder)}"), end="")
