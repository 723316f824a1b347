# TEMPORARY
from .stored_job import StoredJob as StoredJob
from .stored_job import cell_of as cell_of
from .stored_job import list_cells as cell_list  # noqa: F401
from .stored_job import open_folder as open_folder
from .stored_job import requests_of as requests_of
