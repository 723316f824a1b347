"""Convert and check all numbers that come from outside, so that the code behind can trust its input.

`conversion.py` turns any library's arrays into NumPy's, and `checks.py` checks single arguments.
"""
