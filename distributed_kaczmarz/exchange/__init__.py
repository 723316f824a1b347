"""Pass results folders among co-authors and referees.

`merge.py` joins several folders into a new one. It reads each through `merge_source.py`, writes with
`copying.py`, and reports their disagreements with `conflicts.py`.

`archive.py` packs one folder as a zip file. It adds a README (`readme.py`), the user's code in readable form
(`unpacking.py`), and this package itself (`wheel.py`).

Neither changes the folders that it reads, or runs any of their code.
"""
