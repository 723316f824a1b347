"""A job whose trials take almost no time, so that a benchmark of it measures what surrounds the solves."""

CELLS = 10


def tiny_job(trials: int, rse: float = 1e-2) -> dict[str, object]:
    """Return a job of so many solves of ten equations. A smaller `rse` makes their histories longer."""
    return {
        "repeats": trials // CELLS,
        "problem": {"name": "exponential", "m": 10},
        "methods": [{"name": "nskm", "beta": list(range(1, CELLS + 1))}],
        "stop": {"rse": rse},
    }
