"""Gets a Ray to run on: `local` starts a private one, and `attach` joins a cluster.

`submit` hands a whole job to a cluster. Only `internals` touches Ray's private parts.
"""


def first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0].rstrip(".") or type(error).__name__
