import numpy as np


def chain(n, ground):
    return (2 + ground) * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)
