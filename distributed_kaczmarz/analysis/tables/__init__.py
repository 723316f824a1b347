"""Tables, in the layout that papers on these methods use.

`experiment.py` and `overview.py` decide what each table holds, with the rows of `entries.py`. `layout.py`
arranges that as a `Table` of plain texts, and `plain_text.py`, `latex.py` and `formats.py` write a `Table`.
"""
