"""The README of an archive: what it holds, and the commands that run it again."""

import json
import shlex
from collections import Counter

from ..store import Results

_README = """\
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
_PATHS = {
    "job.yaml": "The job: which problems, methods and stop rules were run.",
    "trials": "A row for each trial, as Parquet, which pandas, Polars and DuckDB read.",
    "x": 'The solutions. `distributed_kaczmarz.load_x(".", trial_id)` reads one.',
    "code": "The study's own code and data, as they ran. The commands below use these.",
    "source": "The same files, unpacked for reading. Of each pickled Python object, the texts that it holds.",
    "requirements.txt": "The exact versions that computed the trials.",
    "environment.txt": "Every package that was installed where this archive was made.",
}


def readme(results: Results, folder: str, names: set[str], left_out: dict[str, str]) -> str:
    """`names` are those at the top of the archive's `folder`. `left_out` says why it lacks some files."""
    done, planned = len(results.trials), sum(results.planned.values())
    text = _README.format(
        title=" ".join((results.job.title or results.job.name).split()),
        count=f"the {planned:,}" if done == planned else f"{done:,} of the {planned:,}",
        paths="\n".join(f"| `{name}` | {meaning} |" for name, meaning in _PATHS.items() if name in names),
        python=usual_versions(results)["python"],
        rerun=shlex.quote(f"../{folder}-rerun"),
        machines="\n".join(
            f"| {count:,} | {processor} | {', '.join(map(' '.join, json.loads(versions).items()))} |"
            for (processor, versions), count in _machines(results)
        ),
    )
    if left_out:
        text += "\n## Files that are not in this folder\n\n"
    return text + "".join(f"- `{name}`: {reason}.\n" for name, reason in sorted(left_out.items()))


def usual_versions(results: Results) -> dict[str, str]:
    """Those that most trials ran with."""
    return dict(json.loads(results.trials["versions"].mode()[0]))


def _machines(results: Results) -> list[tuple[tuple[str, str], int]]:
    trials = results.trials
    return Counter(zip(trials["processor"].fillna("unknown"), trials["versions"], strict=True)).most_common()
