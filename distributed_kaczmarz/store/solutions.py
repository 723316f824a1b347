# TEMPORARY
from .solution_files import NPY_HEADER_BYTES as HEADER_BYTES
from .solution_files import SolutionWriter as SolutionWriter
from .solution_files import delete_index as delete_index
from .solution_files import digest_of_npy as digest_in
from .solution_files import solution_file_name as file_of
from .solution_files import kept_digests as kept_digests
from .solution_files import read_x as read_x
from .solution_files import solution_faults as solution_faults
from .solution_files import write_index as write_index
