"""From the names in a job to the functions that build its problems, constraints and methods."""

import os
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numba.extending import is_jitted

from ..errors import InputError, suggestion
from ..problems.suites import SUITES
from ..trial.adapters import as_method_builder, own_builder
from ..trial.execute import explain
from ..trial.identity import FILES_ALONE
from ..trial.revisions import Role, built_in
from ..usercode.code import Code
from ..usercode.places import is_users
from .document import Node
from .objects import Objects
from .outline import Choice, Outline, axis, words
from .own_code import OwnCode
from .parameters import Signature
from .settings import CallersProject
from .text import spelt_as_on_disk
from .values import send_values

LEADING: dict[Role, tuple[str, ...]] = {"problem": ("rng",), "constraints": ("rng", "problem"), "method": ()}


@dataclass(frozen=True)
class Builder:
    name: str
    function: Callable[..., Any]
    signature: Signature
    file: str = ""  # the user's, or the name of an object


class Builders:
    """Gathers the user's code for a job, and finds builders in it or in the package."""

    def __init__(self, outline: Outline, folder: Path, job_file: Path | None, objects: Objects) -> None:
        self._own = OwnCode(outline, folder, job_file)
        self._folder = folder
        self._objects = objects.packed
        self._found: dict[tuple[Role, str], Builder] = {}
        self._reads_data = False
        files = [(choice, self._file(choice)) for choice in outline.choices()]
        send_values([choice for choice, file in files if file], objects)
        objects.keep_identities()
        for name, packed in objects.packed.items():
            self._own.add_object(name, packed)
        for choice, file in files:
            self._add(choice, file)
        self.code: Code | None = None
        self.as_in_caller: CallersProject | None = None
        in_files = [(choice, file) for choice, file in files if file and file not in self._objects]
        if in_files or self._objects or self._reads_data:
            self.code = self._own.code
            functions = self._follow(in_files)
            self.code = self._own.finish()
            self.as_in_caller = self._own.as_in_caller(functions)

    def find(self, role: Role, choice: Choice) -> Builder:
        """A user's builder is imported, which needs the code to be active."""
        key = (role, choice.name.text)
        if key not in self._found:
            file = self._file(choice)
            self._found[key] = self._users(role, choice, file) if file else _built_in(role, choice.name)
        return self._found[key]

    def code_digest(self, builder: Builder, values: dict[str, Any]) -> str:
        if builder.file:
            self._own.add_filled_in(values)
        own = self._own.digest(values) if self.code else ""
        if own or builder.file:
            return own
        return FILES_ALONE if getattr(builder.function, "files", None) else ""

    def remarks(self) -> list[str]:
        found = []
        for builder in self._found.values():
            if builder.file:
                found += builder.signature.remarks()
        for name, packed in self._objects.items():
            if packed.holds_a_generator:
                found.append(
                    f"Note: {name} holds a random generator, which every trial gets in one state. "
                    "Draw from rng."
                )
        return found

    def _add(self, choice: Choice, file: str) -> None:
        if not file:
            self._add_data(choice)
            return
        self._own.add_values([node.plain() for node in choice.given.values()])
        if file not in self._objects:
            with blaming(choice.name):
                self._own.add_file(file)

    def _follow(self, named: list[tuple[Choice, str]]) -> dict[str, list[str]]:
        """Import the files that the job names, and take in all that they and the objects rest on.

        Returns the functions that it names in each file.
        """
        functions: dict[str, list[str]] = {}
        for choice, file in named:
            with blaming(choice.name, f"{file} cannot be imported: ", self.code):
                self._own.follow(file)
            with self._own.code.active():
                owner, _ = self._function(choice.name, file)
            functions.setdefault(file, []).append(owner.rpartition(":")[2])
        for name in self._objects:
            self._own.follow(name)
        self._own.add_settings()
        return functions

    def _add_data(self, choice: Choice) -> None:
        """The files that a built-in problem is given, which are then spelt as they are on disk."""
        paths = getattr(built_in()["problem"].get(choice.name.text.strip().casefold()), "files", ())
        for key in [key for key in choice.given if key.strip().casefold() in paths]:
            nodes = []
            for node in axis(choice.given[key], key):
                if (file := spelt_as_on_disk(words(node, key), self._folder)) is None:
                    raise node.error(f'there is no file "{node.text}" in {self._folder}.')
                self._own.add_values(file)
                self._reads_data = True
                nodes.append(Node(file, node.place, file))
            choice.given[key] = Node(nodes, choice.given[key].place)

    def _file(self, choice: Choice) -> str:
        name, folder = words(choice.name, "name"), self._folder
        if name in self._objects:
            return name
        written = name.rpartition(":")[0]
        if not written and not name.lower().endswith(".py"):
            return ""
        if not written.lower().strip().endswith(".py"):
            raise choice.name.error(f'"{name}" must name a file and a function, as in model.py:build.')
        if (file := spelt_as_on_disk(written, folder)) is None:
            nearby = sorted(path.name for path in folder.glob("*.py"))[:50]
            advice = f" {suggestion(written, nearby)}" if nearby else ""
            raise choice.name.error(f'there is no file "{written}" in {folder}.{advice}')
        inside = os.path.relpath(folder / file, folder)  # one spelling, as it is part of a trial's name
        return file if inside.startswith("../") else inside

    def _users(self, role: Role, choice: Choice, file: str) -> Builder:
        assert self.code is not None
        node = choice.name
        if file in self._objects:
            with blaming(node, f"{file} cannot be unpickled: ", self.code):
                owner, function = file, own_builder(file, self.code)
        else:
            owner, function = self._function(node, file)
        with blaming(node):
            function = as_method_builder(function) if role == "method" else function
            signature = Signature(owner, function, len(LEADING[role]))
        if role == "method" and is_jitted(function):
            name = owner.rpartition(":")[2]
            raise node.error(
                f"{owner} is compiled, as a rule is. Name a plain function that returns a method, "
                f"such as dk.Method(dk.Rule({name}))."
            )
        if not signature.takes_leading or set(signature.leading) & set(choice.given):
            leading, name = ", ".join(LEADING[role]), owner.rpartition(":")[2]
            raise node.error(f"{owner} must take {leading} first. Write def {name}({leading}, ...).")
        for reserved in {"name", "label"} if role == "method" else {"name"}:
            if reserved in signature.parameters:
                raise node.error(
                    f'{owner} has a parameter "{reserved}", which jobs use themselves. Rename it.'
                )
        return Builder(owner, function, signature, file)

    def _function(self, node: Node, file: str) -> tuple[str, Callable[..., Any]]:
        assert self.code is not None
        members = vars(self.code.module(file))
        written = node.text.rpartition(":")[2].strip()
        functions = [name for name, member in members.items() if callable(member)]
        matches = [name for name in functions if name.casefold() == written.casefold()]
        if written not in matches and len(matches) != 1:
            own = [
                name for name in functions if getattr(members[name], "__module__", "") == members["__name__"]
            ]
            raise node.error(f'{file} has no function "{written}". {suggestion(written, own)}')
        name = written if written in matches else matches[0]
        return f"{file}:{name}", members[name]


@contextmanager
def blaming(node: Node, prefix: str = "", code: Code | None = None) -> Iterator[None]:
    """Turns what the user's code or values raise into a message with the job's line."""
    try:
        yield
    except InputError as error:
        raise node.error(f"{prefix}{error}") from error
    except (Exception, SystemExit) as error:
        message = explain(error, code)
        frames = traceback.extract_tb(error.__traceback__) if code else []
        own = [frame for frame in frames if is_users(frame.filename)]
        if own and code:
            message += f" ({code.shorten(own[-1].filename)}, line {own[-1].lineno})"
        raise node.error(f"{prefix}{message}") from error


def _built_in(role: Role, node: Node) -> Builder:
    name = node.text.strip().casefold()
    if (function := built_in()[role].get(name)) is None:
        noun = "constraint generator" if role == "constraints" else role
        known = [*built_in()[role], *(SUITES if role == "problem" else ())]
        raise node.error(f'there is no {noun} "{node.text}". {suggestion(name, known)}')
    return Builder(name, function, Signature(name, function, len(LEADING[role])))
