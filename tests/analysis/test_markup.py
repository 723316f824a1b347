"""Mathematics in labels, and all else as text, in each format."""

import io
import shutil
import subprocess

import pytest
from matplotlib import rc_context
from synthetic import AWKWARD, frame, trial

from distributed_kaczmarz import analysis
from distributed_kaczmarz.analysis.text import mathematics

needs_tex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
SUBSET = [
    " ".join(f"\\{name}" for name in names[start : start + 12])
    for names in ([*mathematics._LETTERS], [*mathematics._SIGNS])
    for start in range(0, len(names), 12)
] + [
    r"\hat x_k^2 \bar{y}' \tilde\alpha \dot z", r"\mathrm{ab}\mathit c\mathbf{A}^*\mathcal O(n)", r"^{-1}_a",
    r"\frac{m}{10} \le \sqrt{n + 1}", r"\text{block size} = [0.5, 2]!/|a|<b>c:;", "ω ≤ 1",
]  # fmt: skip
REFUSED = [
    r"$\input{x}$", r"$\def\a{b}$", "$x^$", "$x^1^2$", "${x$", "$x}$", "$x%$", "$x&y$", "$^^5cinput$",
    "$5 or $6", r"$\text{\input}$", "$" + "{" * 50 + "x" + "}" * 50 + "$",
]  # fmt: skip


def labelled(labels, **options):
    return frame([trial({"name": "mine", "label": label}, k, **options) for k, label in enumerate(labels, 1)])


def test_a_label_is_set_as_mathematics_in_each_format():
    trials = labelled([r"new $\beta_k$ & co"])
    table = analysis.tabulate(trials)
    assert r"new $\beta _{k}$ \& co" in table.to_latex()
    assert "new <math><mrow><msub><mi>β</mi><mi>k</mi></msub></mrow></math> &amp; co" in table._repr_html_()
    (text,) = analysis.plot_convergence(trials).legends[0].get_texts()
    assert text.get_parse_math()


@pytest.mark.parametrize("label", REFUSED)
def test_what_is_beyond_the_subset_stays_text(label):
    table = analysis.tabulate(labelled([label]))
    assert table.to_latex().count(r"\$") == 2
    assert "<math>" not in table._repr_html_()


def test_dollars_outside_a_label_stay_text():
    table = analysis.tabulate(labelled(["$a$"], experiment="$b$", problem={"mode": "$c$"}))
    assert all(text in table.to_latex() for text in ("$a$", r"\$b\$", r"\$c\$"))


def test_a_parameter_takes_a_symbol():
    trials = frame([trial({"name": "a", "omega": w}) for w in (1, 2)])
    labels = {"omega": r"$\omega$"}
    assert r"a ($\omega$ = 1)" in analysis.tabulate(trials, labels=labels).to_latex()
    assert analysis.plot_cost(trials, "omega", labels=labels).axes[0].get_xlabel() == r"$\omega$"


def test_a_symbol_replaces_its_parameter_once_and_never_within_a_formula():
    trials = frame([trial({"name": "a", "label": "$m = 1$"}, problem={"m": m}) for m in (1, 2)])
    figure = analysis.plot_convergence(trials, labels={"m": "size m"})
    assert [axes.get_title() for axes in figure.axes] == ["size m = 1", "size m = 2"]
    assert figure.legends[0].get_texts()[0].get_text() == "$m=1$"


def test_matplotlib_sets_the_whole_subset():
    figure = analysis.plot_published(
        labelled([f"${one}$" for one in SUBSET]).head(10), frame([trial()])[["iterations"]]
    )
    other = analysis.plot_profiles(labelled([f"${one}$" for one in SUBSET[-10:]]))
    for one in (figure, other):
        one.savefig(io.BytesIO(), format="png")
        assert all(text.get_parse_math() for text in one.legends[0].get_texts())


@needs_tex
def test_pdflatex_sets_the_whole_subset_and_figures_saved_as_pgf(tmp_path):
    table = analysis.tabulate(labelled([f"${one}$" for one in SUBSET] + REFUSED)).to_latex()
    assert table.count(r"\$") == 2 * len(REFUSED)
    records = [
        trial({"name": "a", "label": name, "beta": beta, "w_1": w}, 10 * beta, problem={"mode": "50% & ξ_#"})
        for name in (" ".join(AWKWARD), r"$\ell_1$ $\input{x}$")
        for beta in (1, 900)
        for w in ("a_b", "$")
    ]
    with rc_context({"pgf.texsystem": "pdflatex", "pgf.rcfonts": False}):
        analysis.plot_convergence(frame(records), "iterations").savefig(tmp_path / "curves.pgf")
        analysis.plot_map(frame(records), "w_1", "beta").savefig(tmp_path / "map.pgf")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["curves.pgf", "map.pgf"]
    preamble = r"\documentclass{article}\usepackage{booktabs,graphicx,pgf}"
    body = table + r"\input{curves.pgf}\par\input{map.pgf}"
    (tmp_path / "all.tex").write_text(rf"{preamble}\begin{{document}}{body}\end{{document}}")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "all.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-2000:]
