# TEMPORARY
from .block_steps import summed_gradients as summed_gradients
from .mirror_steps import dense_gradient as dense_gradient
from .mirror_steps import minimum_entry as least  # noqa: F401
from .mirror_steps import reweigh as reweigh
from .mirror_steps import simplex_total as simplex_total
