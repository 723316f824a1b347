"""Read and write a results folder, on a disk or in S3.

A folder holds one row for each finished trial, and all that is needed to run its job again:

    Path                             Holds                                      Module
    kaczmarz.json                    the format's version, and the job's text   folder
    plan.parquet, cells.parquet      the job's trials in order, and its grid    folder
    trials/, pilots/, superseded/    the rows, in Parquet files called parts    parts
    x/, x.index                      final solutions, if the job keeps them     solution_files
    code/                            the user's code and data                   code_store
    report/, edited/                 the report                                 report_files
    .lock, .driver.json              which run is at work                       lock

`schema` and `job_columns` define the columns of a row. `writer` appends rows during a run, `arrange` moves
them when the job changes, and `reader` reads them back.

A run may be killed at any moment, and other programs may read while it writes. So every file is replaced
atomically (see `files`), and each module orders its writes so that no state in between loses a saved row.
"""

from .folder import Folder, JobInfo
from .reader import Results, read_results
from .solution_files import load_x
from .writer import Writer

__all__ = ["Folder", "JobInfo", "Results", "Writer", "load_x", "read_results"]
