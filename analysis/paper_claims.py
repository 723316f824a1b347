"""Checks the claims of Zhang, Bao, Li and Wang one by one, against a run of the paper's job.

python analysis/paper_claims.py results/paper
"""

import sys

import pandas as pd

import distributed_kaczmarz as dk


def verdict(claim: str, holds: pd.Series, evidence: str) -> None:
    word = "HOLDS" if holds.all() else "HOLDS IN PART" if holds.any() else "NOT SHOWN"
    print(f"{word}: {claim}\n    In {holds.sum()} of {len(holds)} cases. {evidence}")


def beats(
    claim: str, trials: pd.DataFrame, winners: list[str], rivals: list[str], cost: str = "cpu_seconds"
) -> None:
    """A case is a winner and a rival in one setting, and needs an interval that excludes 1."""
    pairs = dk.analysis.compare(trials, cost).query("baseline in @winners and label in @rivals")
    reversed_in = (pairs["winner"] == pairs["label"]).sum()
    ratio = pairs.loc[pairs["ratio"].between(0, float("inf"), inclusive="neither"), "ratio"]
    evidence = (
        f"The reverse in {reversed_in}, undecided in {pairs['winner'].isna().sum()}. "
        f"Where both solve, the rival takes {ratio.min():.3g} to {ratio.max():.3g} times as much."
    )
    verdict(claim, pairs["winner"] == pairs["baseline"], evidence)


def falls(claim: str, trials: pd.DataFrame, cost: str) -> None:
    """A case is a table and a k_c, and needs the median to fall at every step of ξ."""
    cells = dk.analysis.summarize(trials).query("method == 'apskm'")
    medians = cells.pivot(index=["experiment", "k_c"], columns="xi", values=cost)
    gain = medians.iloc[:, 0] / medians.iloc[:, -1]
    evidence = f"From the least ξ to the greatest, it falls {gain.min():.3g} to {gain.max():.3g} times."
    verdict(claim, (medians.diff(axis=1).iloc[:, 1:] < 0).all(axis=1), evidence)


def main(folder: str) -> None:
    trials = dk.load_results(folder)
    free = trials.query("experiment == 'figure1'")
    gaussian = trials.query("experiment in ['table1', 'table2']")
    correlated = trials.query("experiment in ['table3', 'table4']")
    sampled = [f"NSKM (β = {beta})" for beta in (10, 50, 100)]

    beats("NSKM with β = 10, 50 or 100 needs less CPU time than NRK.", free, sampled, ["NRK"])
    beats("It also needs less than NURK, which is β = 1.", free, sampled, ["NSKM (β = 1)"])
    beats("In tables 1 and 2, PSKM needs less CPU time than PSGD.", gaussian, ["PSKM"], ["PSGD"])
    beats("In tables 1 and 2, PSKM needs less CPU time than APSKM.", gaussian, ["PSKM"], ["APSKM"])
    others = ["PSGD", "PSKM"]
    beats(
        "In tables 3 and 4, APSKM needs the fewest iterations.", correlated, ["APSKM"], others, "iterations"
    )
    beats("In tables 3 and 4, APSKM needs the least CPU time.", correlated, ["APSKM"], others)
    falls("APSKM's iterations fall as ξ grows.", correlated, "iterations")
    falls("APSKM's CPU time falls as ξ grows.", correlated, "cpu_seconds")


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "results/paper")
