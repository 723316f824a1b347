# `make hooks` installs this. It runs the tools in .venv, so that it checks exactly what CI does.
repos:
  - repo: local
    hooks:
      - id: lint
        name: ruff, mypy and import-linter
        entry: make lint
        language: system
        files: '\.py$|^pyproject\.toml$'
        pass_filenames: false
