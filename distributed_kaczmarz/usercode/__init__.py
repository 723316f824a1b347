"""Run the user's own code in trials, and know exactly what each trial depended on.

A job may name functions in the user's files, or hold Python objects, as in a notebook. A trial of that code
must give what a direct call would give, in any process and on any node. A stored trial must run again when
the code or its data change, and not otherwise. The modules divide that work as follows.

What belongs to a job:
    project            a `Project`: the job's folder, the sources of its modules, and its pickled objects
    dependencies       finds the user's modules behind a file or an object
    static_analysis    reads a source's imports and string literals without running it
    objects            pickles and unpickles functions and objects. It states what is stored by value
    public_names       the stable names by which a pickle refers to this package
    ownership          tells the user's files from those of Python and of installed libraries
    patterns           matches file patterns

Whether the code has changed:
    digests            hashes a source by its syntax tree
    semantic_hash      hashes a live object by what it does

Running it:
    code               `Code` runs a project in this process, and is the entry point
    importer           the import finder that keeps the project's modules apart from the caller's
    isolation          snapshots and seeds, which keep one trial from affecting the next

Which files a trial used:
    audit_hook         reports each file that the code opens, lists or passes to a program
    input_tracker      turns those reports into a trial's inputs
    inputs             the format of those inputs

Where the job's folder is out of reach:
    copies             tests whether a node sees the folder, and if not, packs it and unpacks it there
"""

from .code import Code
from .digests import digest
from .project import Project

__all__ = ["Code", "Project", "digest"]
