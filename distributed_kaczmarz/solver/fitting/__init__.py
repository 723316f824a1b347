"""The inside of `fit`. The Levenberg-Marquardt method itself is in `least_squares/`.

objective.py      what is minimised, with `sigma.py` and `losses.py`
attempts.py       the whole search: descents from the start, each followed by a check. Start here
descent.py        one descent, and when it has come to rest
minimum_check.py  the check of the point where it did, with `stationarity.py` and `valleys.py`
uncertainty.py    the standard errors and the covariance, with `inverses.py`
"""
