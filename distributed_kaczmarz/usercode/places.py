# TEMPORARY
from .patterns import files_in as files_in
from .ownership import is_user_path as is_users
from .ownership import is_user_module as is_users_module
from .patterns import list_matches as listing
from .ownership import module_path as location
