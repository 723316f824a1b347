from fixtures.confinement import ray_is_confined  # noqa: F401
