"""Find the user's modules on which a job depends, and add them to its `Project`.

A trial's key covers every module of the user's that its code may import, and workers must get the same text
of each. So when a job is read, the `import` statements are followed from each file that it names, and from
each module that its objects refer to. The statements are found by parsing, so one inside a function counts
although it has not run yet. Each module's source is read once, here, and later edits do not affect the run.

Installed libraries are not followed: `ownership.py` draws that line.
"""

import os
import sys
from collections.abc import Iterable
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import resolve_name
from pathlib import Path

from ..errors import InputError
from .code import Code
from .digests import digest
from .ownership import PACKAGE_NAME, is_user_module, is_user_path, module_path
from .project import Module, Project
from .static_analysis import analyse_source


def add_entry(project: Project, file: str) -> None:
    """Add a file that the job names, and choose the name under which it is imported.

    That is the name which it has in a direct call, such as "model" or "package.model", if that is free.
    """
    path = project.path(file)
    imports = analyse_source(path.read_bytes()).imports
    top_level = _find_top_level(project, path, imports)
    top_name = top_level.stem
    if not _is_name_free(project, top_level):
        top_name = f"module_{digest(file)}"
    _add_module(project, top_name, top_level)

    if top_level == path:
        project.entries[file] = top_name
    else:
        submodules = path.relative_to(top_level).with_suffix("").parts
        project.entries[file] = ".".join([top_name, *submodules])

    for folder in (path.parent, top_level.parent):
        root = os.path.relpath(folder, project.folder)
        if root not in project.roots:
            project.roots.insert(-1, root)  # the job's folder stays the last
    _add_shadowing_modules(project, imports, path.parent)


def add_callers_modules(project: Project, names: Iterable[str]) -> None:
    """Add the top-level modules of these names from wherever the calling process has imported them.

    An object in a job refers to the modules that the caller has, and those need not be in the job's folder.
    """
    top_names = {name.partition(".")[0] for name in names} - {"__main__"}
    for name in top_names:
        if name in sys.modules and is_user_module(name):
            path = Path(module_path(sys.modules[name])).absolute()
            if path.exists():
                _add_module(project, name, _file_or_package(path))


def add_imported(code: Code, names: Iterable[str], home: Path) -> list[str]:
    """Add the user's modules among `names`, and all of the user's that they import. Return their names.

    `home` is the folder of the file that the job names. Call this only while `code` is active.
    """
    project = code.project
    visited: dict[str, Module | None] = {}  # None if the name is not one of the user's modules
    pending = sorted(names)
    while pending:
        for name in _packages_and_module(pending.pop()):
            if name not in visited:
                module = _locate(code, name)
                visited[name] = module
                _refuse_name_clash(project, name, module, home)
                if module is not None:
                    project.modules[name] = module
                    pending += _absolute_imports(name, module)
            if visited[name] is None:  # then nothing inside it is the user's either
                break
    return sorted(name for name, module in visited.items() if module is not None)


def _find_top_level(project: Project, path: Path, imports: Iterable[str]) -> Path:
    """Return the outermost package through which a file is to be imported, or the file itself if none."""
    top_level = path

    # A relative import with k dots needs k packages around the file.
    levels = max(map(_relative_level, imports), default=0)
    if levels > 0:
        top_level = path.parents[min(levels, len(path.parents)) - 1]

    # The packages around that count too, as far as they lie inside the job's folder.
    while _is_in_a_subfolder(project, top_level) and (top_level.parent / "__init__.py").exists():
        top_level = top_level.parent

    # If the name is taken, the subfolders can serve as packages: v2/model.py becomes v2.model.
    if _is_in_a_subfolder(project, top_level) and not _is_name_free(project, top_level):
        parts = path.relative_to(project.folder).with_suffix("").parts
        if not any("." in part for part in parts):
            top_level = project.folder / parts[0]
    return top_level


def _is_in_a_subfolder(project: Project, path: Path) -> bool:
    return project.folder in path.parent.parents


def _is_name_free(project: Project, path: Path) -> bool:
    """Return True if a file or a package can be imported under its own name, as a top-level module."""
    name = path.stem
    if name in project.modules:
        return project.path(project.modules[name].file) in (path, path / "__init__.py")
    if name in sys.stdlib_module_names or not is_user_module(name):
        return False
    # A module's name cannot have a dot. `stem` drops all after the last one, which is right only for a file.
    return "." not in name and (path.is_file() or name == path.name)


def _add_shadowing_modules(project: Project, imports: Iterable[str], folder: Path) -> None:
    """Add the imported modules in `folder` for whose names the caller has loaded an installed library.

    A direct call of the file would import the one beside it.
    """
    for imported in imports:
        name = imported.partition(".")[0]
        if name in sys.stdlib_module_names or is_user_module(name):
            continue
        path = _find_in_folder(name, folder)
        if path is not None:
            _add_module(project, name, path)


def _add_module(project: Project, name: str, path: Path) -> None:
    """Add a file or a package with its source, unless the project has a module of this name."""
    if name in project.modules:
        return
    if (path / "__init__.py").exists():
        path = path / "__init__.py"
    source = path.read_bytes() if path.suffix == ".py" else None
    project.modules[name] = Module(str(path), source)


def _find_in_folder(name: str, folder: Path) -> Path | None:
    """Return the file or the package that `import name` would find in `folder`, but never this package."""
    if not name or name == PACKAGE_NAME:
        return None
    if (folder / name / "__init__.py").is_file():
        return folder / name
    if (folder / f"{name}.py").is_file():
        return folder / f"{name}.py"
    return None


def _file_or_package(file: Path) -> Path:
    """Return a package's folder for its `__init__.py`, and any other path as it is."""
    return file.parent if file.name == "__init__.py" else file


def _packages_and_module(dotted_name: str) -> list[str]:
    """List what an import runs, in order: "a.b.c" gives "a", "a.b" and "a.b.c"."""
    parts = dotted_name.split(".")
    return [".".join(parts[:count]) for count in range(1, len(parts) + 1)]


def _locate(code: Code, name: str) -> Module | None:
    """Find a module without importing it. Return None if there is none, or if it is not the user's."""
    if name in code.project.modules:
        return code.project.modules[name]
    spec = _find_spec(code, name)
    if spec is None:
        return None

    if spec.has_location and spec.origin:
        file = spec.origin
        is_own = is_user_path(file)
    elif spec.submodule_search_locations:  # a namespace package, which is a folder without `__init__.py`
        file = next(iter(spec.submodule_search_locations))
        is_own = is_user_path(f"{file}/")
    else:
        return None
    if not is_own:
        return None
    source = code.importer.source(file) if file.endswith(".py") else None
    return Module(file, source)


def _find_spec(code: Code, name: str) -> ModuleSpec | None:
    """Search for a module. If it is a submodule, its package must be in the project already."""
    package, _, last_part = name.rpartition(".")
    if package:
        package_path = code.project.path(code.project.modules[package].file)
        if package_path.is_dir():
            return PathFinder.find_spec(last_part, [str(package_path)])
        if package_path.name == "__init__.py":
            return PathFinder.find_spec(last_part, [str(package_path.parent)])
        return None  # it is an attribute of a plain module, as in `from model import build`
    if not name or name.startswith("__"):
        return None
    return code.importer.find_spec(name)


def _absolute_imports(name: str, module: Module) -> list[str]:
    """List what a module imports, by absolute names. A relative import that cannot work is skipped."""
    package = name if module.file.endswith("__init__.py") else name.rpartition(".")[0]
    max_level = len(package.split(".")) if package else 0
    imports = analyse_source(module.source or b"").imports
    return [resolve_name(each, package) for each in imports if _relative_level(each) <= max_level]


def _relative_level(imported: str) -> int:
    """Count the leading dots of an imported name."""
    return len(imported) - len(imported.lstrip("."))


def _refuse_name_clash(project: Project, name: str, found: Module | None, home: Path) -> None:
    """Raise `InputError` if a trial would import another module for `name` than the one in `home`.

    A direct call of a file in `home` gets the latter. But a process has only one module of each name.
    """
    if "." in name:
        return
    intended = _find_in_folder(name, home)
    if intended is None:
        return

    if name in sys.stdlib_module_names:
        if not (home / "__init__.py").exists():  # inside a package, "import x" does not mean its own x
            raise InputError(f"{intended} hides Python's own module {name}. Rename it.")
    elif found is not None:
        actual = _file_or_package(project.path(found.file))
        if actual != intended and actual.parent in map(project.path, project.roots):
            raise InputError(f'both {actual} and {intended} would be imported as "{name}". Rename one.')
