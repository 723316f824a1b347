"""Find a job, read it, and check all of it before anything runs.

The modules that read a job are imported inside the functions. They load numba, pydantic and pyarrow, which a
caller that wants only `Job` or `bundled_jobs` should not wait for.
"""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError, suggestion
from ..trial.cell import Trial
from ..usercode.code import Code, inside_user_code

if TYPE_CHECKING:
    from ..store import JobInfo
    from .caller_state import CallersProject
    from .document import Node
    from .object_table import ObjectTable
    from .outline import Outline

_MAX_SUGGESTED_FILES = 50


@dataclass(frozen=True)
class Job:
    """A job that has been checked and expanded into its trials.

    Attributes
    ----------
    name : str
        The name of its file without the suffix, or "job" for a dict.
    info : JobInfo
        What the results folder stores of it for the report: its text, title, reference and so on.
    experiments : list of str
    trials : list of Trial
        Of an experiment that repeats until it is decided, these are only a beginning: see
        `runner/repeats.py`.
    code : Code or None
        The user's code and data, or None if it needs neither.
    remarks : list of str
        Notes to show to the user before it runs.
    home : str or None
        The results folder that it was read from, if any.
    pieces : list of Job
        Empty, unless its trials need different versions of the user's code, as those of a merged folder may.
        Then there is one job for each version.
    as_in_caller : CallersProject or None
        Its code with the values that the calling program has set on its modules, if it has set any.
    """

    name: str
    info: "JobInfo"
    experiments: list[str]
    trials: list[Trial]
    code: Code | None
    remarks: list[str]
    home: str | None = None
    pieces: list["Job"] = field(default_factory=list)
    as_in_caller: "CallersProject | None" = None

    def by_code(self) -> list["Job"]:
        """Split this job into one for each version of the user's code. There is nearly always just one."""
        return self.pieces if self.pieces else [self]

    def select(self, experiment: str | None) -> list[Trial]:
        """Return the trials of an experiment, which may be named in any letter case, or all for None."""
        if experiment is None:
            return self.trials
        names = {name.casefold(): name for name in self.experiments}
        name = names.get(experiment.casefold())
        if name is None:
            hint = suggestion(experiment, self.experiments)
            raise InputError(f'{self.name} has no experiment "{experiment}". {hint}')
        return [trial for trial in self.trials if trial.experiment == name]


def bundled_jobs() -> dict[str, Path]:
    """Return the job files that come with the package, by name."""
    package = Path(__file__).resolve().parent.parent
    folder = package / "jobs"  # where a wheel has them
    if not folder.is_dir():
        folder = package.parent / "jobs"  # where a checkout has them
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def load_job(source: str | os.PathLike[str] | Mapping[str, Any]) -> Job:
    """Read and check a job, or raise `InputError`.

    `source` is a job file, the name of a bundled job, a results folder or a dict. The paths in a file are
    relative to that file, and those in a dict to the working directory.
    """
    from .dict_jobs import convert_dict_job
    from .document import parse_yaml, to_yaml
    from .object_table import ObjectTable
    from .text_files import read_text

    if inside_user_code():
        # This comes to the user after "model.py cannot be imported: ".
        raise InputError('it starts a job when it is imported. Put that under `if __name__ == "__main__":`.')

    objects = ObjectTable()
    if isinstance(source, Mapping):
        document = convert_dict_job(source, objects)
        return _build_job(document, to_yaml(document), None, objects)
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"A job is a file, the name of a bundled job, or a dict, not {type(source).__name__}."
        )

    path = _find_job_file(os.fspath(source))
    if path is None:
        return _load_stored_job(os.fspath(source))
    text = read_text(path)
    return _build_job(parse_yaml(text, str(path)), text, path, objects)


def _build_job(document: "Node", text: str, path: Path | None, objects: "ObjectTable") -> Job:
    """Check a job's tree, and expand it into trials. `path` is that of its file, or None for a dict."""
    from ..store import JobInfo
    from .builders import Builders
    from .grid import expand_trials
    from .outline import read_outline
    from .reference_file import read_reference
    from .report_key import read_report

    if path is None:
        name = "job"
        folder = Path.cwd()
        job_file = None
    else:
        name = path.stem
        folder = path.parent.resolve()
        job_file = folder / path.name

    outline = read_outline(document, objects.packed)
    builders = Builders(outline, folder, job_file, objects)
    trials = expand_trials(outline, builders)
    report = read_report(outline, folder, trials)
    info = JobInfo(
        name,
        text,
        outline.title,
        outline.notes,
        reference=read_reference(outline.reference, folder, trials) if outline.reference else [],
        report=report,
        folder=str(folder) if builders.code else "",
        repeat_rules=_read_repeat_rules(outline, trials, report),
    )
    experiments = [experiment.name for experiment in outline.experiments]
    return Job(
        name, info, experiments, trials, builders.code, builders.remarks(), as_in_caller=builders.as_in_caller
    )


def _read_repeat_rules(
    outline: "Outline", trials: list[Trial], report: Mapping[str, Mapping[str, Any]]
) -> dict[str, str]:
    """Return the JSON of the rule of each experiment that repeats until it is decided."""
    from .repeats_key import read_rule
    from .report_key import read_single_method

    rules = {}
    for experiment in outline.experiments:
        keys = experiment.repeats.keys
        if not keys:
            continue
        cells = [trial.cell for trial in trials if trial.repeat == 0 and trial.experiment == experiment.name]
        rules[experiment.name] = read_rule(experiment.repeats, cells).to_json()
        if "against" in keys:
            labels = report.get(experiment.name, {}).get("labels", {})
            read_single_method(keys["against"], "against", cells, list(labels.values()))
    return rules


def _load_stored_job(location: str) -> Job:
    """Rebuild the job of a results folder from what the folder stores."""
    from .stored_job import StoredJob, open_folder

    folder = open_folder(location)
    stored = StoredJob(folder)
    groups, n_missing = stored.rebuild_trials()
    trials = [trial for group in groups for trial in group.trials]
    if not trials:
        raise InputError(f"{location} holds too little to rebuild its job. Run the original job.")

    remarks = []
    if any(group.code for group in groups):
        remarks.append(f"This runs the code that is stored in {folder.files.display_path('code')}.")
    if n_missing:
        remarks.append(
            f"Note: {n_missing:,} trials had not begun, and the folder holds too little to rebuild them. "
            "Run the original job for those."
        )

    experiments = list(dict.fromkeys(trial.experiment for trial in trials))
    job = Job(stored.info.name, stored.info, experiments, trials, groups[0].code, remarks, home=location)
    if len(groups) == 1:
        return job
    # No piece has all the methods of a comparison for sure, so each keeps the repeats that it has.
    info = replace(job.info, repeat_rules={})
    pieces = [replace(job, info=info, code=group.code, trials=group.trials) for group in groups]
    return replace(job, pieces=pieces)


def _find_job_file(source: str) -> Path | None:
    """Return the job file that `source` means, or None if it means a results folder.

    In order of preference, it is a file, a results folder that has no bundled job's name, a folder as
    `kaczmarz new` writes it, or a bundled job.
    """
    path = Path(os.path.expanduser(source))
    if os.path.isfile(path) and path.suffix.lower() == ".zip":
        raise InputError(f"{source} is a zip file. Unzip it, and name the results folder that it holds.")
    if os.path.exists(path) and not os.path.isdir(path):
        return path

    bundled = bundled_jobs()
    is_bundled = source.casefold() in bundled
    if source.startswith("s3://") or (_holds_results(path) and not is_bundled):
        return None
    folder_name = os.path.basename(os.path.abspath(path))
    starter = path / f"{folder_name}.yaml"
    if os.path.isfile(starter):
        return starter
    if is_bundled:
        return bundled[source.casefold()]

    if os.path.isdir(path):
        raise InputError(f"{source} is a folder. Name the job file in it.")
    nearby = []
    if os.path.isdir(path.parent):
        nearby = [str(file) for file in sorted(path.parent.glob("*.y*ml"))[:_MAX_SUGGESTED_FILES]]
    hint = suggestion(source, [*nearby, *bundled])
    raise InputError(f'There is no job file or bundled job "{source}". {hint}')


def _holds_results(folder: Path) -> bool:
    """Return True for a results folder, even one that has lost its manifest."""
    from ..store.folder import MANIFEST, PLAN_FILE

    if os.path.isfile(folder / MANIFEST):
        return True
    return os.path.exists(folder / PLAN_FILE) and os.path.exists(folder / "trials")
