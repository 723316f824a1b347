"""Check the claims of Zhang, Bao, Li and Wang one by one, against a run of the paper's job.

    python analysis/paper_claims.py results/paper

Each claim is tested in several cases, such as the cells of a table. It HOLDS if it does in all of them, HOLDS
IN PART if it does in some, and is otherwise NOT SHOWN.
"""

import math
import sys

import pandas as pd

import distributed_kaczmarz as dk


def print_verdict(claim: str, holds: pd.Series, evidence: str) -> None:
    """Print a claim's verdict. `holds` has a boolean for each case."""
    if holds.all():
        verdict = "HOLDS"
    elif holds.any():
        verdict = "HOLDS IN PART"
    else:
        verdict = "NOT SHOWN"
    print(f"{verdict}: {claim}\n    In {holds.sum()} of {len(holds)} cases. {evidence}")


def check_cheaper(
    claim: str, trials: pd.DataFrame, winners: list[str], rivals: list[str], cost: str = "cpu_seconds"
) -> None:
    """Check that each method labelled in `winners` costs less than each in `rivals`.

    A case is one such pair in one setting. It counts only if `compare` names that winner.
    """
    pairs = dk.analysis.compare(trials, cost)
    pairs = pairs[pairs["baseline"].isin(winners) & pairs["label"].isin(rivals)]
    rival_wins = (pairs["winner"] == pairs["label"]).sum()
    verdicts = pairs["verdict"].value_counts()
    both_solve = pairs["ratio"].between(0, math.inf, inclusive="neither")
    ratios = pairs.loc[both_solve, "ratio"]
    evidence = (
        f"The reverse in {rival_wins}, a tie in {verdicts.get('tie', 0)}, open in {verdicts.get('open', 0)}. "
        f"Where both solve, the rival takes {ratios.min():.3g} to {ratios.max():.3g} times as much."
    )
    print_verdict(claim, pairs["winner"] == pairs["baseline"], evidence)


def check_falls_with_xi(claim: str, trials: pd.DataFrame, cost: str) -> None:
    """Check that APSKM's median cost falls at every step of ξ. A case is a table and a k_c."""
    cells = dk.analysis.summarize(trials).query("method == 'apskm'")
    medians = cells.pivot(index=["experiment", "k_c"], columns="xi", values=cost)
    changes = medians.diff(axis=1).iloc[:, 1:]
    factors = medians.iloc[:, 0] / medians.iloc[:, -1]
    evidence = f"From the least ξ to the greatest, it falls {factors.min():.3g} to {factors.max():.3g} times."
    print_verdict(claim, (changes < 0).all(axis=1), evidence)


def main(folder: str = "results/paper") -> None:
    trials = dk.load_results(folder)

    unconstrained = trials.query("experiment == 'figure1'")
    nskm = [f"NSKM (β = {beta})" for beta in (10, 50, 100)]
    check_cheaper("NSKM with β = 10, 50 or 100 needs less CPU time than NRK.", unconstrained, nskm, ["NRK"])
    check_cheaper("It also needs less than NURK, which is β = 1.", unconstrained, nskm, ["NSKM (β = 1)"])

    gaussian = trials.query("experiment in ['table1', 'table2']")
    check_cheaper("In tables 1 and 2, PSKM needs less CPU time than PSGD.", gaussian, ["PSKM"], ["PSGD"])
    check_cheaper("In tables 1 and 2, PSKM needs less CPU time than APSKM.", gaussian, ["PSKM"], ["APSKM"])

    correlated = trials.query("experiment in ['table3', 'table4']")
    others = ["PSGD", "PSKM"]
    check_cheaper(
        "In tables 3 and 4, APSKM needs the fewest iterations.", correlated, ["APSKM"], others, "iterations"
    )
    check_cheaper("In tables 3 and 4, APSKM needs the least CPU time.", correlated, ["APSKM"], others)
    check_falls_with_xi("APSKM's iterations fall as ξ grows.", correlated, "iterations")
    check_falls_with_xi("APSKM's CPU time falls as ξ grows.", correlated, "cpu_seconds")


if __name__ == "__main__":
    main(*sys.argv[1:])
