"""Which of the user's modules a file or an object imports, going by its `import` statements.

They are added to the project as they are found, and are then never read again.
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
from .places import OURS, is_users, is_users_module, location
from .project import Module, Project
from .sources import read_source


def add_entry(project: Project, file: str) -> None:
    """Give a file that the job names the module name that it has in a direct call, if that is free."""
    path = project.path(file)
    source = read_source(path.read_bytes())
    levels = max((len(name) - len(name.lstrip(".")) for name in source.imports), default=0)
    top = path.parents[min(levels, len(path.parents)) - 1] if levels else path
    while project.folder in top.parent.parents and (top.parent / "__init__.py").exists():
        top = top.parent
    if not _is_free(project, top.stem, top) and project.folder in top.parent.parents:
        folders = path.relative_to(project.folder).with_suffix("").parts
        if not any("." in part for part in folders):  # as in v2.model, beside another model
            top = project.folder / folders[0]
    name = top.stem if _is_free(project, top.stem, top) else f"module_{digest(file)}"
    _add(project, name, top)
    inside = path.relative_to(top).with_suffix("").parts if top != path else ()
    project.entries[file] = ".".join([name, *inside])
    for folder in (path.parent, top.parent):
        if (root := os.path.relpath(folder, project.folder)) not in project.roots:
            project.roots.insert(-1, root)  # the job's folder stays the last
    for imported in source.imports:  # where the caller has an installed module of the same name
        other = imported.partition(".")[0]
        is_installed = other not in sys.stdlib_module_names and not is_users_module(other)
        if is_installed and (place := _beside(other, path.parent)):
            _add(project, other, place)


def add_callers_modules(project: Project, names: Iterable[str]) -> None:
    """An object means the modules that the caller has imported, wherever those were found."""
    for top in {name.partition(".")[0] for name in names} - {"__main__"}:
        if top in sys.modules and is_users_module(top):
            place = Path(location(sys.modules[top])).absolute()
            if place.exists():
                _add(project, top, place.parent if place.name == "__init__.py" else place)


def add_imported(code: Code, names: Iterable[str], home: Path) -> list[str]:
    """The user's modules among `names`, and all that they import. Only for use while the code is active.

    `home` is the folder of the file that the job names.
    """
    project = code.project
    found: dict[str, Module | None] = {}
    waiting = sorted(names)
    while waiting:
        parts = waiting.pop().split(".")
        for name in (".".join(parts[: count + 1]) for count in range(len(parts))):
            if name not in found:
                found[name] = module = _locate(code, name)
                _refuse_if_hidden(project, name, module, home)
                if module:
                    project.modules[name] = module
                    waiting += _imports_of(name, module)
            if found[name] is None:
                break
    return sorted(name for name in found if found[name])


def _is_free(project: Project, name: str, place: Path) -> bool:
    if name in project.modules:
        return project.path(project.modules[name].file) in (place, place / "__init__.py")
    is_installed = name in sys.stdlib_module_names or not is_users_module(name)
    return not is_installed and "." not in name and (place.is_file() or name == place.name)


def _add(project: Project, name: str, place: Path) -> None:
    file = place / "__init__.py" if (place / "__init__.py").exists() else place
    if name not in project.modules:
        project.modules[name] = Module(str(file), file.read_bytes() if file.suffix == ".py" else None)


def _beside(name: str, folder: Path) -> Path | None:
    """The file or the package that `import name` would find in `folder`."""
    if name and name != OURS:
        if (folder / name / "__init__.py").is_file():
            return folder / name
        if (folder / f"{name}.py").is_file():
            return folder / f"{name}.py"
    return None


def _locate(code: Code, name: str) -> Module | None:
    """Without importing it. None if there is no such module, or if it is not the user's."""
    project = code.project
    if name in project.modules:
        return project.modules[name]
    package, _, last = name.rpartition(".")
    spec: ModuleSpec | None = None
    if package:
        place = project.path(project.modules[package].file)
        if place.name == "__init__.py" or place.is_dir():
            spec = PathFinder.find_spec(last, [str(place if place.is_dir() else place.parent)])
    elif name and not name.startswith("__"):
        spec = code.importer.find_spec(name)
    if spec is None:
        return None
    file = spec.origin if spec.has_location else next(iter(spec.submodule_search_locations or ()), None)
    if not file or not is_users(file if spec.has_location else f"{file}/"):
        return None
    return Module(file, code.importer.source(file) if file.endswith(".py") else None)


def _imports_of(name: str, module: Module) -> list[str]:
    package = name if module.file.endswith("__init__.py") else name.rpartition(".")[0]
    found = []
    for imported in read_source(module.source or b"").imports:
        levels = len(imported) - len(imported.lstrip("."))
        if levels <= len(package.split(".")) and (package or not levels):
            found.append(resolve_name(imported, package))
    return found


def _refuse_if_hidden(project: Project, name: str, module: Module | None, home: Path) -> None:
    """A process has one module of each name, so an import could get another than a direct call does."""
    meant = None if "." in name else _beside(name, home)
    if meant is None:
        return
    if name in sys.stdlib_module_names:
        if not (home / "__init__.py").exists():  # inside a package, "import x" does not mean its own x
            raise InputError(f"{meant} hides Python's own module {name}. Rename it.")
    elif module:
        taken = project.path(module.file)
        taken = taken.parent if taken.name == "__init__.py" else taken
        if taken != meant and taken.parent in map(project.path, project.roots):
            raise InputError(f'both {taken} and {meant} would be imported as "{name}". Rename one.')
