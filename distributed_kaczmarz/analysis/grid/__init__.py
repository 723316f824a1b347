"""The steps that make a `Study` from stored rows: recover the job's grid, name its cells, and measure them.

`study.py` calls them in turn, and defines the terms. Start with `cells.py`.
"""
