"""What runs in the process that solves a trial, whichever executor sent it there.

`sharing` builds an instance once for several trials, and runs them. `child` is the program of a child
process. `package` ships this package to a cluster's nodes, and checks that they have the same code.
"""
