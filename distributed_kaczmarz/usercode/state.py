# TEMPORARY
from .isolation import CachedFunction as CACHED
from .isolation import seed_globally as seed_globally
from .isolation import seeded_globally as seeded_globally
