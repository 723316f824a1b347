# TEMPORARY
from .dependencies import add_callers_modules as add_callers_modules
from .dependencies import add_entry as add_entry
from .dependencies import add_imported as add_imported
