# TEMPORARY
from .python_loop import Events as Events
from .python_loop import follow as follow
from .python_loop import misfit_of as misfit_of
from .trace import Iteration as Iteration
