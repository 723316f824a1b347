import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.fixture
def study(paper, monkeypatch, capsys):
    def run(name, *arguments):
        monkeypatch.setattr("sys.argv", [name, str(paper), *map(str, arguments)])
        runpy.run_path(ROOT / "analysis" / name, run_name="__main__")
        return capsys.readouterr().out

    return run


def test_the_claims_are_judged_on_the_published_figures_as_a_reader_would(study):
    verdicts = [line.split(":")[0] for line in study("paper_claims.py").splitlines()[::2]]
    # The made-up β = 100 is slower than NURK. In the paper's own tables 3 and 4, PSKM takes less time
    # than APSKM in a few cells, and APSKM's time does not always fall.
    whole, part = "HOLDS", "HOLDS IN PART"
    assert verdicts == [whole, part, whole, whole, whole, part, whole, part]


def test_the_best_beta_is_the_cheapest_by_each_cost(study, tmp_path):
    text = study("best_beta.py", tmp_path / "beta.png")
    assert text.count("By cpu_seconds, best β = 10 and it beats all") == 2
    assert text.count("By work, best β = 1 and it beats all") == 2
    assert (tmp_path / "beta.png").exists()


def test_plain_pandas_finds_the_published_medians(study):
    lines = [line.split() for line in study("plain_pandas.py").splitlines()]
    assert ["table3", "exponential", "5000", "300", "0.5", "PSGD", "6", "6", "27253"] in lines
    assert ["table3", "exponential", "5000", "300", "0.1", "PSGD", "6", "0", "inf"] in lines


def test_every_published_cell_is_set_beside_its_median(study, tmp_path):
    lines = study("paper_cells.py", tmp_path / "cells.csv").splitlines()
    assert "| table3 | 1.00 (1.00–1.00) | 1.00 (1.00–1.00) | 1.00 (1.00–1.00) |" in lines
    _, *cells = (tmp_path / "cells.csv").read_text().splitlines()
    assert "table3,5000,0.1,300,PSKM,6390,6390" in cells
    assert "table3,5000,0.1,300,PSGD,," in cells
    assert len(cells) == 162


def test_the_readme_figure_is_drawn(study, tmp_path):
    study("readme_figure.py", tmp_path / "figure1.png")
    assert (tmp_path / "figure1.png").read_bytes().startswith(b"\x89PNG")
