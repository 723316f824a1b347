"""The user's own code. This package has two jobs.

Packing it to send: `gather` finds the files, with `literals` and `places`, and `objects` pickles what has no
file. `code` is the archive of both, which runs from a private `copy`.

Telling whether it changed: `digests` of files, the `meaning` of objects, and a `watch` on what trials read.
What these miss is left to the witness, in `trial/witness.py`.
"""

from .code import Code
from .digests import digest

__all__ = ["Code", "digest"]
