"""Draw the README's picture, which is the paper's Figure 1, from a run of the paper's job.

python analysis/readme_figure.py results/paper docs/figure1.png
"""

import sys

import distributed_kaczmarz as dk


def main(folder: str = "results/paper", picture: str = "docs/figure1.png") -> None:
    trials = dk.load_results(folder).query("experiment == 'figure1'")
    dk.analysis.plot_convergence(trials).savefig(picture, dpi=200)


if __name__ == "__main__":
    main(*sys.argv[1:])
