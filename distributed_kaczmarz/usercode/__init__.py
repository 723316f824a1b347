"""The user's own code: what it is, running it, and watching what it uses.

A `project` is the job's folder, with the Python `sources` as they were read once, and pickled `objects`.
`code` runs it in one process: `modules` imports it apart from the caller's, and again when its `state` has
changed, and `usage` makes each trial's `inputs` from what a `watch` sees. Where the folder is not, `copies`
stand in for it. `digests` of sources and the `meaning` of objects go into the trials' keys.
"""

from .code import Code
from .digests import digest
from .project import Project

__all__ = ["Code", "Project", "digest"]
