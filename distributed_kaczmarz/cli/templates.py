"""`kaczmarz new`: a folder with a job, a problem and a method, to run as they are and then to edit."""

import os
import shlex
from pathlib import Path

from ..errors import InputError

_TEMPLATES = Path(__file__).with_name("starter_files")


def write_starter(name: str) -> None:
    folder = Path(os.path.expanduser(name))
    if folder.suffix.lower() in (".yaml", ".yml"):
        folder = folder.with_suffix("")
    job = folder / f"{os.path.basename(os.path.abspath(folder))}.yaml"
    targets = {job: "job.yaml", folder / "problem.py": "problem.py", folder / "method.py": "method.py"}
    try:
        for target in targets:
            if os.path.lexists(target):
                raise InputError(f"{target} exists already. Choose another name.")
        folder.mkdir(parents=True, exist_ok=True)
        for target, template in targets.items():
            target.write_bytes((_TEMPLATES / template).read_bytes())
    except OSError as error:
        raise InputError(f"{folder} cannot be written: {error.strerror}. Choose another name.") from error
    print("Wrote", *(f"  {target}" for target in targets), sep="\n")
    print(f"Run it with: kaczmarz run {shlex.quote(str(job))}")
