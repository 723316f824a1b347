# TEMPORARY
from .text_files import find_file as spelt_as_on_disk  # noqa: F401
from .text_files import read_text as read_text
