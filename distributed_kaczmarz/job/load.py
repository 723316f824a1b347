"""Finds a job, reads it, and has all of it checked before anything runs."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError, suggestion
from ..trial.freshness import Named
from ..trial.identity import Trial
from ..usercode.code import Code, inside_user_code

if TYPE_CHECKING:
    from ..store import JobInfo


@dataclass(frozen=True)
class Job:
    name: str
    info: "JobInfo"
    experiments: list[str]
    trials: list[Trial]
    code: Code | None
    named: Named  # the files behind its parts' digests
    remarks: list[str]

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
    """From a file, the name of a bundled job, or a dict whose paths are relative to the working directory."""
    from ..store import JobInfo
    from .builders import Builders
    from .document import parse, to_yaml
    from .grid import expand
    from .mappings import from_mapping
    from .objects import Objects
    from .outline import read_outline
    from .reference import read_reference
    from .report import read_report
    from .text import read_text

    if inside_user_code():
        raise InputError('it starts a job when it is imported. Put that under `if __name__ == "__main__":`.')
    objects = Objects()
    if isinstance(source, Mapping):
        document = from_mapping(source, objects)
        name, text, path = "job", to_yaml(document), None
    elif isinstance(source, str | os.PathLike):
        path = _locate(os.fspath(source))
        name, text = path.stem, read_text(path)
        document = parse(text, str(path))
    else:
        raise InputError(
            f"A job is a file, the name of a bundled job, or a dict, not {type(source).__name__}."
        )
    folder = path.parent.resolve() if path else Path.cwd()
    outline = read_outline(document)
    builders = Builders(outline, folder, folder / path.name if path else None, objects)
    trials = expand(outline, builders)
    reference = read_reference(outline.reference, folder, trials) if outline.reference else []
    info = JobInfo(
        name, text, outline.title, outline.notes, reference, report=read_report(outline, folder, trials)
    )
    return Job(
        name,
        info,
        [block.name for block in outline.blocks],
        trials,
        builders.code,
        builders.named,
        builders.remarks(),
    )


def _locate(source: str) -> Path:
    path, bundled = Path(os.path.expanduser(source)), bundled_jobs()
    if os.path.exists(path) and not os.path.isdir(path):
        return path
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
