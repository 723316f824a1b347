"""Statistics of a `Study`: summaries, paired comparisons, rankings, growth and convergence.

Each file opens with its estimator and what that assumes. Most rest on the median and its interval, which
are in `grid/medians.py`, since a study needs them for its own cells. `caveats.py` has the warnings that go
with the numbers.
"""
