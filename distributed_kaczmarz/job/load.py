"""Finds a job, reads it, and has all of it checked before anything runs."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError, suggestion
from ..trial.identity import Trial
from ..usercode.code import Code, inside_user_code

if TYPE_CHECKING:
    from ..store import JobInfo
    from .document import Node
    from .objects import Objects
    from .settings import CallersProject


@dataclass(frozen=True)
class Job:
    name: str
    info: "JobInfo"
    experiments: list[str]
    trials: list[Trial]
    code: Code | None
    remarks: list[str]
    home: str | None = None  # the results folder that it was read from
    pieces: list["Job"] = field(default_factory=list)  # a merged folder's cells may need different code
    as_in_caller: "CallersProject | None" = None  # if the caller's modules differ from their files

    def by_code(self) -> list["Job"]:
        """This job as one for each project that it needs, which is nearly always one."""
        return self.pieces or [self]

    def select(self, experiment: str | None) -> list[Trial]:
        """The trials of an experiment, named in any letter case, or all of them."""
        if experiment is None:
            return self.trials
        known = {name.casefold(): name for name in self.experiments}
        if (name := known.get(experiment.casefold())) is None:
            advice = suggestion(experiment, self.experiments)
            raise InputError(f'{self.name} has no experiment "{experiment}". {advice}')
        return [trial for trial in self.trials if trial.experiment == name]


def bundled_jobs() -> dict[str, Path]:
    package = Path(__file__).resolve().parent.parent
    in_a_wheel, in_a_checkout = package / "jobs", package.parent / "jobs"
    folder = in_a_wheel if in_a_wheel.is_dir() else in_a_checkout
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def load_job(source: str | os.PathLike[str] | Mapping[str, Any]) -> Job:
    """From a file, a bundled job's name or a results folder, or from a dict, whose paths start from here."""
    from .document import parse, to_yaml
    from .mappings import from_mapping
    from .objects import Objects
    from .text import read_text

    if inside_user_code():
        raise InputError('it starts a job when it is imported. Put that under `if __name__ == "__main__":`.')
    objects = Objects()
    if isinstance(source, Mapping):
        document = from_mapping(source, objects)
        return _checked("job", to_yaml(document), document, Path.cwd(), None, objects)
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"A job is a file, the name of a bundled job, or a dict, not {type(source).__name__}."
        )
    if (path := _locate(os.fspath(source))) is None:
        return _folders_own(os.fspath(source))
    text = read_text(path)
    folder = path.parent.resolve()
    return _checked(path.stem, text, parse(text, str(path)), folder, folder / path.name, objects)


def _checked(
    name: str, text: str, document: "Node", folder: Path, file: Path | None, objects: "Objects"
) -> Job:
    from ..store import JobInfo
    from .builders import Builders
    from .grid import expand
    from .outline import read_outline
    from .reference import read_reference
    from .report import read_report

    outline = read_outline(document, objects.packed)
    builders = Builders(outline, folder, file, objects)
    trials = expand(outline, builders)
    reference = read_reference(outline.reference, folder, trials) if outline.reference else []
    report = read_report(outline, folder, trials)
    original = str(folder) if builders.code else ""
    info = JobInfo(name, text, outline.title, outline.notes, reference, report, original)
    experiments = [block.name for block in outline.blocks]
    return Job(
        name, info, experiments, trials, builders.code, builders.remarks(), as_in_caller=builders.as_in_caller
    )


def _folders_own(location: str) -> Job:
    from .stored import StoredJob, open_folder

    stored = StoredJob(folder := open_folder(location))
    pieces, missing = stored.pieces()
    trials = [trial for _, group in pieces for trial in group]
    if not trials:
        raise InputError(f"{location} holds too little to rebuild its job. Run the original job.")
    remarks = []
    if any(code for code, _ in pieces):
        remarks.append(f"This runs the code that is stored in {folder.files.shown('code')}.")
    if missing:
        remarks.append(
            f"Note: {missing:,} trials had not begun, and the folder holds too little to rebuild them. "
            "Run the original job for those."
        )
    experiments = list(dict.fromkeys(trial.experiment for trial in trials))
    whole = Job(stored.info.name, stored.info, experiments, trials, pieces[0][0], remarks, location)
    if len(pieces) == 1:
        return whole
    return replace(whole, pieces=[replace(whole, code=code, trials=group) for code, group in pieces])


def _locate(source: str) -> Path | None:
    """The job file, or None if `source` is a results folder."""
    from ..store.folder import MANIFEST, PLAN_FILE

    path, bundled = Path(os.path.expanduser(source)), bundled_jobs()
    if os.path.isfile(path) and path.suffix.lower() == ".zip":
        raise InputError(f"{source} is a zip file. Unzip it, and name the results folder that it holds.")
    if os.path.exists(path) and not os.path.isdir(path):
        return path
    has_results = os.path.isfile(path / MANIFEST) or all(
        os.path.exists(path / name) for name in (PLAN_FILE, "trials")
    )
    if source.startswith("s3://") or (has_results and source.casefold() not in bundled):
        return None
    if os.path.isfile(starter := path / f"{os.path.basename(os.path.abspath(path))}.yaml"):
        return starter
    if source.casefold() in bundled:
        return bundled[source.casefold()]
    if os.path.isdir(path):
        raise InputError(f"{source} is a folder. Name the job file in it.")
    nearby = (
        [str(file) for file in sorted(path.parent.glob("*.y*ml"))[:50]] if os.path.isdir(path.parent) else []
    )
    raise InputError(
        f'There is no job file or bundled job "{source}". {suggestion(source, [*nearby, *bundled])}'
    )
