"""Find the builder behind each name in a job: the function that makes a problem, constraints or a method.

A name is one of three things:

- a built-in builder, such as "pskm";
- a function in one of the user's files, such as "model.py:build";
- one of the objects of a dict job, under the name that `object_table.py` gave it.

The last two are the user's own. Their code is collected by `own_code.py`, so that it can be sent to the
workers, and so that a change to it is noticed.
"""

import os
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from numba.extending import is_jitted

from ..errors import InputError, suggestion
from ..problems.suites import SUITES
from ..trial.adapters import METHOD_KEYS, as_method_builder, own_builder
from ..trial.borrowing import can_borrow_projection, is_built_in_wrapper
from ..trial.execute import describe_error
from ..trial.part import FILES_ALONE
from ..trial.revisions import Role, built_in_builders
from ..usercode.code import Code
from ..usercode.ownership import is_user_path
from .caller_state import CallersProject
from .document import Node, ObjectName
from .exact_values import pack_exact_values
from .keys import as_list, as_text, find_key, normalise_key
from .object_table import ObjectTable
from .outline import Entry, Outline
from .own_code import CodeCollector
from .signatures import Signature
from .text_files import find_file

# The arguments that a trial passes to a builder, before the parameters from the job.
LEADING_ARGUMENTS: dict[Role, tuple[str, ...]] = {
    "problem": ("rng",),
    "constraints": ("rng", "problem"),
    "method": (),
}
_MAX_SUGGESTED_FILES = 50


@dataclass(frozen=True)
class Builder:
    name: str  # in canonical form, as it enters a trial's id
    function: Callable[..., object]
    signature: Signature
    is_own: bool  # the user's, and not built in


class _OwnEntry(NamedTuple):
    """An entry whose builder is the user's."""

    entry: Entry
    source: str  # the path of its file, or the name of its object


class Builders:
    """The builders of one job. Making it imports the user's files, and collects all that they need.

    Paths are relative to `folder`. `job_file` is None for a job that was not read from a file.

    Attributes
    ----------
    code : Code or None
        The user's code and data, or None if the job has neither.
    as_in_caller : CallersProject or None
        The same with the values that the calling program has set on its modules, if it has set any.
    """

    def __init__(self, outline: Outline, folder: Path, job_file: Path | None, objects: ObjectTable) -> None:
        self._collector = CodeCollector(outline, folder, job_file)
        self._folder = folder
        self._objects = objects.packed
        self._cache: dict[tuple[Role, str], Builder] = {}
        self.code: Code | None = None
        self.as_in_caller: CallersProject | None = None

        own_entries = []
        reads_data = False
        for entry in outline.entries():
            source = self._find_source(entry)
            if source is not None:
                own_entries.append(_OwnEntry(entry, source))
            elif self._add_data_files(entry):
                reads_data = True
        for entry in _borrowed_entries(outline):
            source = self._find_source(entry)
            if source is not None:
                own_entries.append(_OwnEntry(entry, source))
        self._add_own_entries(own_entries, objects)

        in_files = [own for own in own_entries if own.source not in self._objects]
        if in_files or self._objects or reads_data:
            functions = self._import_own_code(in_files)
            self.code = self._collector.finish()
            self.as_in_caller = self._collector.project_as_in_caller(functions)

    def find(self, role: Role, entry: Entry) -> Builder:
        """Return the builder that an entry names. If the job has `code`, that must be active."""
        key = (role, entry.name.text)
        if key not in self._cache:
            source = self._find_source(entry)
            if source is None:
                self._cache[key] = _find_built_in(role, entry.name)
            else:
                self._cache[key] = self._load_own(role, entry, source)
            if role == "method" and can_borrow_projection(self._cache[key].function):
                self._cache[key].signature.add_optional("projection")
        return self._cache[key]

    def with_canonical_references(self, builder: Builder, parameters: dict[str, Node]) -> dict[str, Node]:
        """Return a method's parameters, with the other methods that they name found, and spelt as those are.

        A built-in base stays as the job wrote it, since that has entered its seeds.
        """

        def find_lender(node: Node) -> Node:
            name = self.find("method", Entry(node, {})).name
            return Node(name, node.place, name)

        def find_base(node: Node) -> Node:
            return node if self._find_source(Entry(node, {})) is None else find_lender(node)

        canonical = dict(parameters)
        for key, node in parameters.items():
            if normalise_key(key) == "projection" and can_borrow_projection(builder.function):
                canonical[key] = _map_names(node, find_lender, is_strict=True)
            elif normalise_key(key) == "base" and is_built_in_wrapper(builder.function):
                canonical[key] = _map_names(node, find_base)
        return canonical

    def code_digest(self, builder: Builder, values: dict[str, Any]) -> str:
        """Return the `Part.code` of a builder with these values: a digest of the user's code that it runs.

        If it runs none, return `FILES_ALONE` if it reads a file of the user's, and otherwise "".
        For a builder of the user's, the data files that the values name are also added to the project.
        """
        if builder.is_own:
            self._collector.add_files_from_templates(values)
        digest = self._collector.digest(values) if self.code else ""
        if not digest and not builder.is_own and getattr(builder.function, "files", None):
            return FILES_ALONE
        return digest

    def remarks(self) -> list[str]:
        """Return notes for the user on the builders that have been found, and on the job's objects."""
        remarks = []
        for builder in self._cache.values():
            if builder.is_own:
                remarks += builder.signature.remarks()
        for name, packed in self._objects.items():
            if packed.holds_random_generator:
                remarks.append(
                    f"Note: {name} holds a random generator, which every trial gets in one state. "
                    "Draw from rng."
                )
        return remarks

    def _find_source(self, entry: Entry) -> str | None:
        """Return the file or the object that an entry names, or None if it names a built-in builder."""
        name = as_text(entry.name, "name")
        if name in self._objects:
            return name
        written_file = name.rpartition(":")[0]
        if not written_file and not name.lower().endswith(".py"):
            return None
        if not written_file.lower().strip().endswith(".py"):
            raise entry.name.error(f'"{name}" must name a file and a function, as in model.py:build.')

        file = find_file(written_file, self._folder)
        if file is None:
            nearby = sorted(path.name for path in self._folder.glob("*.py"))[:_MAX_SUGGESTED_FILES]
            hint = f" {suggestion(written_file, nearby)}" if nearby else ""
            raise entry.name.error(f'there is no file "{written_file}" in {self._folder}.{hint}')
        # The path enters a trial's id, so a file inside the folder is always named relative to it.
        relative = os.path.relpath(self._folder / file, self._folder)
        return file if relative.startswith("../") else relative

    def _add_data_files(self, entry: Entry) -> bool:
        """Collect the files that a built-in problem is to read, and return True if there are any.

        Their paths in `entry` are replaced by the spelling that they have on disk.
        """
        builder = built_in_builders()["problem"].get(normalise_key(entry.name.text))
        path_parameters = getattr(builder, "files", ())
        keys = [key for key in entry.parameters if normalise_key(key) in path_parameters]
        for key in keys:
            found = []
            for node in as_list(entry.parameters[key], key):
                file = find_file(as_text(node, key), self._folder)
                if file is None:
                    raise node.error(f'there is no file "{node.text}" in {self._folder}.')
                self._collector.add_parameter_values(file)
                found.append(Node(file, node.place, file))
            entry.parameters[key] = Node(found, entry.parameters[key].place)
        return bool(keys)

    def _add_own_entries(self, own_entries: list[_OwnEntry], objects: ObjectTable) -> None:
        """Give the collector the job's objects, and the files and the values of these entries."""
        pack_exact_values([own.entry for own in own_entries], objects)
        objects.preserve_identities()
        for name, packed in objects.packed.items():
            self._collector.add_object(name, packed)
        for entry, source in own_entries:
            self._collector.add_parameter_values([node.plain() for node in entry.parameters.values()])
            if source not in self._objects:
                with _reporting_at(entry.name):
                    self._collector.add_file(source)

    def _import_own_code(self, in_files: list[_OwnEntry]) -> dict[str, list[str]]:
        """Import the files that the job names, and collect the modules that they and the objects import.

        Return the names of the functions that the job takes from each file.
        """
        code = self._collector.code
        functions: dict[str, list[str]] = {}
        for entry, file in in_files:
            with _reporting_at(entry.name, f"{file} cannot be imported: ", code):
                self._collector.follow_imports(file)
            with code.active():
                function_name = _find_function_name(entry.name, file, code)
            functions.setdefault(file, []).append(function_name)
        for name in self._objects:
            self._collector.follow_imports(name)
        self._collector.add_callers_overrides()
        return functions

    def _load_own(self, role: Role, entry: Entry, source: str) -> Builder:
        """Load a builder of the user's from its file or its pickle, and check its signature."""
        assert self.code is not None
        node = entry.name
        if source in self._objects:
            name = source
            with _reporting_at(node, f"{source} cannot be unpickled: ", self.code):
                function = own_builder(source, self.code)
        else:
            function_name = _find_function_name(node, source, self.code)
            name = f"{source}:{function_name}"
            function = vars(self.code.module(source))[function_name]

        with _reporting_at(node):
            if role == "method":
                function = as_method_builder(function)
            signature = Signature(name, function, len(LEADING_ARGUMENTS[role]))
        builder = Builder(name, function, signature, is_own=True)
        _check_own_builder(builder, role, entry)
        return builder


def _borrowed_entries(outline: Outline) -> list[Entry]:
    """List what the methods' keys `base` and `projection` name in the user's files."""
    entries = []

    def note(name: Node) -> Node:
        if ".py:" in name.text.lower():
            entries.append(Entry(name, {}))
        return name

    for experiment in outline.experiments:
        for method in experiment.methods:
            for key, node in method.parameters.items():
                if normalise_key(key) in METHOD_KEYS:
                    _map_names(node, note)
    return entries


def _map_names(node: Node, convert: Callable[[Node], Node], is_strict: bool = False) -> Node:
    """Convert each name of a method in a value, which may be a list, a `best_of`, or a mapping with a name.

    Objects are left as they are. So is any other value, unless `is_strict`, which refuses it.
    """
    value = node.value
    if isinstance(value, list):
        return node._replace(value=[_map_names(item, convert, is_strict) for item in value])
    if isinstance(value, dict):
        for key in ("name", "best_of"):
            if key in value:
                return node._replace(value=value | {key: _map_names(value[key], convert, is_strict)})
    if value is None or isinstance(value, ObjectName):
        return node
    if isinstance(value, str):
        return convert(node)
    if is_strict:
        raise node.error(f"projection must name a method, as in projection: pskm, but is {node.shown()}.")
    return node


def describe_failure(error: BaseException, code: Code | None) -> str:
    """Describe what the user's code has raised. Unless it is an `InputError`, name the user's line too."""
    if isinstance(error, InputError):
        return str(error)
    message = describe_error(error, code)
    if code:
        frames = [
            frame for frame in traceback.extract_tb(error.__traceback__) if is_user_path(frame.filename)
        ]
        if frames:
            message += f" ({code.shorten(frames[-1].filename)}, line {frames[-1].lineno})"
    return message


@contextmanager
def _reporting_at(node: Node, prefix: str = "", code: Code | None = None) -> Iterator[None]:
    """Turn whatever the user's code raises into an `InputError` at the place of `node`."""
    try:
        yield
    except (Exception, SystemExit) as error:
        raise node.error(prefix + describe_failure(error, code)) from error


def _find_built_in(role: Role, node: Node) -> Builder:
    name = normalise_key(node.text)
    functions = built_in_builders()[role]
    if name not in functions:
        noun = "constraint generator" if role == "constraints" else role
        known = list(functions)
        if role == "problem":
            known += SUITES
        raise node.error(f'there is no {noun} "{node.text}". {suggestion(name, known)}')
    signature = Signature(name, functions[name], len(LEADING_ARGUMENTS[role]))
    return Builder(name, functions[name], signature, is_own=False)


def _find_function_name(node: Node, file: str, code: Code) -> str:
    """Return the name under which `file` has the function that `node` names, in any letter case."""
    module = code.module(file)
    functions = {name: member for name, member in vars(module).items() if callable(member)}
    written = node.text.rpartition(":")[2].strip()
    name = find_key(written, functions)
    if name is None:
        defined_here = [
            name for name, member in functions.items() if getattr(member, "__module__", "") == module.__name__
        ]
        raise node.error(f'{file} has no function "{written}". {suggestion(written, defined_here)}')
    return name


def _check_own_builder(builder: Builder, role: Role, entry: Entry) -> None:
    """Refuse a function of the user's that cannot serve as a builder in this role."""
    signature = builder.signature
    function_name = builder.name.rpartition(":")[2]
    if role == "method" and is_jitted(builder.function):
        raise entry.name.error(
            f"{builder.name} is compiled, as a rule is. Name a plain function that returns a method, "
            f"such as dk.Method(dk.Rule({function_name}))."
        )

    # If the job sets a parameter that stands first, the function has left out `rng` or `problem`.
    sets_leading = any(name in entry.parameters for name in signature.leading_names)
    if not signature.accepts_leading or sets_leading:
        leading = ", ".join(LEADING_ARGUMENTS[role])
        raise entry.name.error(
            f"{builder.name} must take {leading} first. Write def {function_name}({leading}, ...)."
        )

    reserved_keys = ["name", "label"] if role == "method" else ["name"]
    for key in reserved_keys:
        if key in signature.parameters:
            raise entry.name.error(
                f'{builder.name} has a parameter "{key}", which jobs use themselves. Rename it.'
            )
