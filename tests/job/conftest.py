from fixtures.jobs import new_study, small, study, write  # noqa: F401
