"""Write the README of an archive: what it holds, the commands that run it again, and where it first ran."""

import json
import shlex
from collections import Counter

from ..store import Results

_TEMPLATE = """\
# {title}

This folder holds {count} trials of a study that was run with distributed-kaczmarz.
Open `report/index.html` for its tables and figures.

| Path | Holds |
|---|---|
{paths}

## Running it again

These commands run the code in this folder, so use them only if you trust its authors. Run them here,
in a new environment of Python {python}.

```sh
python -m pip install --find-links . -r requirements.txt
kaczmarz verify . --sample 20  # rerun 20 trials, and compare their results bit for bit
kaczmarz verify .  # the same for all trials
kaczmarz run . --out {rerun}  # run the whole job afresh, with a new report
```

If the study's own code imports other packages, take their versions from `environment.txt`.
CPU times will differ from the stored ones, and so will a fresh run of any trial that a time limit ended.
SciPy's solvers, and code of the study's own that uses BLAS or LAPACK, round differently on another kind of
processor. `verify` then names round-off as the cause. The package's own methods give the same bits anywhere.

## Where it ran

| Trials | Processor | Versions |
|---|---|---|
{machines}
"""
_PATH_DESCRIPTIONS = {
    "job.yaml": "The job: which problems, methods and stop rules were run.",
    "trials": "A row for each trial, as Parquet, which pandas, Polars and DuckDB read.",
    "x": 'The solutions. `distributed_kaczmarz.load_x(".", trial_id)` reads one.',
    "code": "The study's own code and data, as they ran. The commands below use these.",
    "source": "The same files, unpacked for reading. Of each pickled Python object, the texts that it holds.",
    "requirements.txt": "The exact versions that computed the trials.",
    "environment.txt": "Every package that was installed where this archive was made.",
}


def make_readme(
    results: Results, folder_name: str, top_level_names: set[str], left_out: dict[str, str]
) -> str:
    """Return the README of the archive that unpacks to `folder_name`, as Markdown.

    `top_level_names` are the files and folders at its top. `left_out` has the reason for each of the user's
    files that it lacks.
    """
    title = results.job.title if results.job.title else results.job.name
    n_done = len(results.trials)
    n_planned = sum(results.planned.values())
    path_rows = [
        f"| `{name}` | {description} |"
        for name, description in _PATH_DESCRIPTIONS.items()
        if name in top_level_names
    ]
    text = _TEMPLATE.format(
        title=" ".join(title.split()),  # on one line
        count=f"the {n_planned:,}" if n_done == n_planned else f"{n_done:,} of the {n_planned:,}",
        paths="\n".join(path_rows),
        python=commonest_versions(results)["python"],
        rerun=shlex.quote(f"../{folder_name}-rerun"),
        machines="\n".join(_machine_rows(results)),
    )
    if left_out:
        text += "\n## Files that are not in this folder\n\n"
        for name, reason in sorted(left_out.items()):
            text += f"- `{name}`: {reason}.\n"
    return text


def commonest_versions(results: Results) -> dict[str, str]:
    """Return the versions of Python and of the packages with which the most trials ran."""
    commonest = results.trials["versions"].mode()[0]
    return json.loads(commonest)


def _machine_rows(results: Results) -> list[str]:
    """Return a row of a table for each pair of a processor and a set of versions, the commonest first."""
    processors = results.trials["processor"].fillna("unknown")
    counts = Counter(zip(processors, results.trials["versions"], strict=True))
    rows = []
    for (processor, versions_json), count in counts.most_common():
        versions = ", ".join(f"{name} {version}" for name, version in json.loads(versions_json).items())
        rows.append(f"| {count:,} | {processor} | {versions} |")
    return rows
