from fixtures.confinement import ray_is_confined  # noqa: F401
from fixtures.jobs import new_study, small, study, write  # noqa: F401
from fixtures.reports import no_reports  # noqa: F401
from fixtures.user_files import run  # noqa: F401
