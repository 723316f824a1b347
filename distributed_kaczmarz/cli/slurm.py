"""`kaczmarz slurm-script`: the batch script, for those who have no checkout."""

from ..job import bundled_jobs


def print_script() -> None:
    print(bundled_jobs()["paper"].with_name("slurm.sbatch").read_text(), end="")
