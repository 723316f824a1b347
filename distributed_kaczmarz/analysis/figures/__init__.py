"""Figures, in two stages that meet at the `Chart` of `chart.py`, which is plain data.

`curves.py`, `costs.py` and `comparisons.py` turn a study into the panels of a chart, without matplotlib.
`drawing.py` lays any chart out as a matplotlib figure, with the help of `marks.py`, `ticks.py`,
`lettering.py` and `styles.py`. `saving.py` writes one in the formats of the report.
"""
