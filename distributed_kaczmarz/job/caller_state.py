"""Find what the calling program has set on its own modules and their classes since it imported them.

A trial imports the user's modules afresh, so it would not see an assignment such as `settings.LOAD = 3`. Such
an *override* is found by comparing the caller's module with a fresh import, one attribute at a time. What is
then done with it depends on how the job refers to the code:

- An object in a dict job must behave as in a direct call, so the overrides travel with it.
- A name such as "model.py:build" means the file on disk, so they do not. They make a `CallersProject`, with
  which the run checks that the caller would build the same instance as a trial does.
"""

import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import reduce
from importlib import import_module
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, NamedTuple

from ..errors import InputError
from ..usercode import Code, Project, digest
from ..usercode.objects import pickle_object
from ..usercode.ownership import is_user_module, module_path
from ..usercode.semantic_hash import SemanticHash, class_attributes
from ..usercode.static_analysis import analyse_source

# The name of a module, the names that lead from it to an attribute, and the caller's value for that.
# It must stay a plain tuple, since it is pickled and digested with the job's objects.
Override = tuple[str, tuple[str, ...], object]

# The attribute of a module's spec that notes the versions of files. A reload makes a new spec, without it.
_VERSIONS_ATTRIBUTE = "_kaczmarz_versions"


class CallersProject(NamedTuple):
    """A project whose modules hold the caller's values. It never leaves the caller's process."""

    project: Project
    attributes: list[str]  # those that differ from a fresh import, such as "model.LOAD"


class _Attribute(NamedTuple):
    """A global of a module, or an attribute of a class in it."""

    module: str
    path: tuple[str, ...]  # such as ("LOAD",) or ("Model", "size")


def find_object_overrides(semantic_hash: SemanticHash, code: Code) -> list[Override]:
    """List the overrides among all that an object, given by its hash, may use of the user's modules."""
    return _compare_with_fresh_import(semantic_hash.reached, code)


def find_file_overrides(file: str, functions: list[str], code: Code) -> list[Override]:
    """List the overrides that these functions of `file` may use, in modules that the caller has imported too.

    If anything behind the file is known to have been edited since the caller imported it, then the caller's
    values are merely out of date, and the list is empty.
    """
    project = code.project
    modules = {name: project.modules[name] for name in project.imports[file]}
    callers_modules = {
        name: sys.modules[name]
        for name, module in modules.items()
        if name in sys.modules and _was_imported_from(sys.modules[name], project.path(module.file))
    }
    source_digests = [analyse_source(module.source or b"").digest for module in modules.values()]
    data_read_on_import = sorted(code.inputs([f"{file}:"]).items())
    version = digest(*source_digests, *data_read_on_import)
    # Every module is asked, since asking also notes the version on it.
    outdated = [module for module in callers_modules.values() if _is_outdated(module, file, version)]
    if outdated or not callers_modules:
        return []

    with code.active():
        semantic_hash = SemanticHash([code.find(f"{file}:{function}") for function in functions])
    used_globals = {}
    for module_name, module in callers_modules.items():
        for name, value in vars(module).items():
            if semantic_hash.may_use(name):
                used_globals[module_name, name] = value
    return _compare_with_fresh_import(used_globals, code)


def dotted_name(module: str, path: tuple[str, ...]) -> str:
    """Return the full name of an attribute, such as "model.LOAD"."""
    return ".".join([module, *path])


def _was_imported_from(module: ModuleType, file: Path) -> bool:
    return file.suffix == ".py" and os.path.realpath(module_path(module)) == os.path.realpath(file)


def _is_outdated(module: ModuleType, file: str, version: str) -> bool:
    """Return True if the caller's module is known to be older than the code on disk.

    It is if an earlier run saw it with another `version` of `file`, or if its source is newer than the
    bytecode that its import wrote. The first version that is seen is noted on the module.
    """
    if module.__spec__:
        first_versions = vars(module.__spec__).setdefault(_VERSIONS_ATTRIBUTE, {})
        if first_versions.setdefault(file, version) != version:
            return True
    bytecode = getattr(module, "__cached__", None)
    if not bytecode or not os.path.exists(bytecode):
        return False
    return os.stat(bytecode).st_mtime_ns < os.stat(module_path(module)).st_mtime_ns


def _compare_with_fresh_import(used_globals: Mapping[tuple[str, str], object], code: Code) -> list[Override]:
    """List the overrides among the caller's globals, which are given by module and name."""
    callers_values = dict(_split_classes(used_globals))
    fresh_digests = _digest_fresh_values(list(callers_values), code)
    overrides: list[Override] = []
    for attribute, fresh_digest in fresh_digests.items():
        value = callers_values[attribute]
        if _AttributeHash(value).digest == fresh_digest:
            continue
        try:
            pickle_object(value)
        except Exception as error:
            if fresh_digest == _AttributeHash(None).digest:
                continue  # such as a connection, which starts as None and is opened when it is needed
            raise InputError(
                f"{dotted_name(*attribute)} has been set since it was imported, and cannot be sent to a "
                f"worker: {error}. Set it inside the function that needs it."
            ) from error
        overrides.append((attribute.module, attribute.path, value))
    return overrides


def _split_classes(used_globals: Mapping[tuple[str, str], object]) -> Iterator[tuple[_Attribute, object]]:
    """Yield each global with its value, but in place of a class of the user's, the attributes of that class.

    A trial must keep the class that its module defines, so only its attributes can be overridden.
    """
    for (module, name), value in used_globals.items():
        if isinstance(value, type) and is_user_module(value.__module__) and value.__qualname__ == name:
            for key, item in class_attributes(value).items():
                if not key.startswith("__") or callable(item):
                    yield _Attribute(module, (name, key)), item
        else:
            yield _Attribute(module, (name,)), value


def _digest_fresh_values(wanted: list[_Attribute], code: Code) -> dict[_Attribute, str | None]:
    """Return the digest that each attribute has after a fresh import, or None if it does not exist then.

    An attribute is left out if its module cannot be imported. The trials will report that.
    """
    digests: dict[_Attribute, str | None] = {}
    with code.active():
        for attribute in wanted:
            *holder_path, name = attribute.path
            try:
                holder = reduce(getattr, holder_path, import_module(attribute.module))
            except (Exception, SystemExit):
                continue
            digests[attribute] = None
            with suppress(Exception, SystemExit):
                digests[attribute] = _AttributeHash(vars(holder)[name]).digest
    return digests


class _AttributeHash(SemanticHash):
    """The digest of one attribute alone.

    Unlike `SemanticHash`, it does not follow a module's classes and globals, since each of those is compared
    in its own right. Otherwise one changed global would make an override of every function that reads it.
    """

    def _reachable_attributes(self) -> Iterator[Any]:
        return iter(())

    def _digest(self, value: Any) -> str:
        if isinstance(value, os.PathLike) and os.path.isabs(value):
            return os.path.realpath(value)  # the caller may have come to the folder through a link
        if isinstance(value, type) and _is_importable(value, value.__module__):
            return f"{value.__module__}.{value.__qualname__}"
        return super()._digest(value)

    def _function_components(self, function: FunctionType) -> Any:
        code, used_globals, *others = super()._function_components(function)
        module = function.__globals__.get("__name__")
        if _is_importable(function, module):
            return code, module, others
        return code, used_globals, others


def _is_importable(value: type | FunctionType, module: str | None) -> bool:
    """Return True if this class or function is neither local to a function nor defined in a script."""
    return module != "__main__" and "<locals>" not in value.__qualname__
