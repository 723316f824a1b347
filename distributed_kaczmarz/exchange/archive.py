"""Packs a results folder as one zip file, with all that a stranger needs to read it and to run it again."""

import os
import tempfile
import zipfile
from dataclasses import replace
from importlib import metadata
from pathlib import Path

from .. import __version__
from ..analysis.report import write_report
from ..errors import InputError
from ..store import Folder, Results, read_results
from .merge import merge
from .readme import readme, usual_versions
from .unpacked import Unpacked, unpacked
from .wheel import WHEEL_NAME, own_wheel


def archive(location: str, out: Path | None) -> tuple[Path, Unpacked]:
    """The zip unpacks to a results folder with the current rows alone. `location` is left as it is."""
    files = Folder(location).files
    name = os.path.basename(files.root)
    out = out or Path(f"{files.root if files.local else name}.zip")
    try:
        with tempfile.TemporaryDirectory(prefix=".archive-", dir=out.parent) as temporary:
            if not merge([location], str(copy := Path(temporary, name))).trials:
                raise InputError(f"{location} has no finished trial to archive. Run its job first.")
            results = read_results(copy)
            Folder(copy).write_job(
                replace(results.job, folder="")
            )  # the author's path is of no use elsewhere
            own = unpacked(results)
            write_report(results)
            with zipfile.ZipFile(draft := Path(temporary, ".zip"), "w", zipfile.ZIP_DEFLATED) as packed:
                for path in sorted(copy.rglob("[!.]*")):
                    if path.is_file():  # numbers and Parquet files hardly shrink, and would take long
                        kind = zipfile.ZIP_STORED if path.suffix in (".npy", ".parquet") else None
                        packed.write(path, path.relative_to(temporary), kind)
                for file, content in _companions(results, copy, own).items():
                    packed.writestr(f"{name}/{file}", content)
            draft.replace(out)
    except OSError as error:
        raise InputError(f"Cannot write {out}: {error.strerror}.") from error
    return out, own


def _companions(results: Results, copy: Path, own: Unpacked) -> dict[str, str | bytes]:
    """The files that an archive has and a results folder lacks."""
    files: dict[str, str | bytes] = {"job.yaml": results.job.text, **own.files}
    versions = usual_versions(results)
    if versions["distributed_kaczmarz"] == __version__ and (wheel := own_wheel()):
        files[WHEEL_NAME] = wheel
    pins = (f"{name.replace('_', '-')}=={versions[name]}\n" for name in versions if name != "python")
    installed = {f"{each.name}=={each.version}\n" for each in metadata.distributions()}
    files |= {"requirements.txt": "".join(pins), "environment.txt": "".join(sorted(installed, key=str.lower))}
    names = {*os.listdir(copy), *(name.partition("/")[0] for name in files)}
    return files | {"README.md": readme(results, copy.name, names, own.left_out)}
