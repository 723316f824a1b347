"""Collect the user's code and data that a job needs, as a `Project`.

The project is what is sent to a node that cannot see the job's folder, and what the results keep. It holds:

- the files that the job names, as in "model.py:build", and the user's modules that those import;
- the objects of a dict job, and the modules that they refer to;
- the files under the job's key `files`;
- the data files whose path is a parameter's value, or a string in the code.

Files that a trial opens in any other way are noticed while it runs, by `usercode/audit_hook.py`.
`builders.py` calls the methods of `CodeCollector`, in the order in which they stand here.
"""

import os
import stat
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from importlib import invalidate_caches
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..trial.adapters import own_names
from ..trial.json_values import strings_in
from ..usercode import Code, Project, digest
from ..usercode.dependencies import add_callers_modules, add_entry, add_imported
from ..usercode.objects import SETTINGS_NAME, pickle_object
from ..usercode.patterns import files_in, list_matches
from ..usercode.project import MAX_BYTES, MAX_FILES, Module
from ..usercode.semantic_hash import SemanticHash
from ..usercode.static_analysis import analyse_source
from .caller_state import CallersProject, dotted_name, find_file_overrides, find_object_overrides
from .document import Node
from .keys import as_text
from .object_table import PackedObject
from .outline import Outline

_MAX_PATH_LENGTH = 1_000  # a longer string in the code is not taken for a path
_LEVELS_ABOVE = 2  # how many folders above its own the code is expected to reach


class CodeCollector:
    """Builds the project of a job in `folder`. `job_file` is None for a job that was not read from a file.

    An *owner* is what the job takes a builder or a value from: the path of a file, or the name of an object.
    """

    def __init__(self, outline: Outline, folder: Path, job_file: Path | None) -> None:
        invalidate_caches()  # Python's lists of the folders' contents miss a change within the same second
        self.project = Project(folder, roots=["."], mode=_file_mode(job_file))
        self.code = Code(self.project)
        self._job_file = job_file
        self._object_hashes: dict[str, SemanticHash] = {}  # of the objects, by name
        self._parameter_texts: set[str] = set()  # any of which may be a path
        self._path_templates: set[str] = set()  # the strings of the code that are like "{case}.mtx"
        self._add_files_key(outline.files)

    def add_object(self, name: str, packed: PackedObject) -> None:
        self.project.objects[name] = packed.pickled
        self._object_hashes[name] = packed.semantic_hash
        add_callers_modules(self.project, packed.semantic_hash.imports)

    def add_file(self, file: str) -> None:
        """Add a Python file that the job names. It is not imported yet."""
        if file not in self.project.entries:
            add_entry(self.project, file)

    def add_parameter_values(self, values: object) -> None:
        """Note the texts among these values, at any depth. `finish` adds the files that they name."""
        self._parameter_texts.update(strings_in(values))

    def follow_imports(self, owner: str) -> None:
        """Add the user's modules that a file or an object imports, directly or through others."""
        if owner in self.project.imports:
            return
        with self.code.active():
            if owner in self._object_hashes:
                module_names = self._object_hashes[owner].imports
                folder = self.project.folder
            else:
                self.code.module(owner)  # import it first, as it may extend sys.path
                module_names = {self.project.entries[owner]}
                folder = self.project.path(owner).parent
            self.project.imports[owner] = add_imported(self.code, module_names, folder)

    def add_callers_overrides(self) -> None:
        """Add what the caller has set on the modules that each object uses, as a further object."""
        imports = self.project.imports
        for owner, semantic_hash in list(self._object_hashes.items()):
            overrides = find_object_overrides(semantic_hash, self.code)
            if overrides:
                name = SETTINGS_NAME.format(owner)
                self.add_object(name, PackedObject(overrides, name))
                self.follow_imports(name)
                imports[owner] = sorted({*imports[owner], *imports[name]})

    def finish(self) -> Code:
        """Settle which places move with the job's folder, add the data files, and return the code."""
        project = self.project
        sources = [analyse_source(module.source) for module in project.modules.values() if module.source]
        strings = {text for source in sources for text in source.texts}
        strings |= {text for semantic_hash in self._object_hashes.values() for text in semantic_hash.texts}
        strings = {text for text in strings if len(text) < _MAX_PATH_LENGTH and "\0" not in text}

        reaches_above = any(source.uses_parent_folders for source in sources)
        project.near = self._find_places_above(strings if reaches_above else ())
        project.far = self._find_absolute_places(strings | self._parameter_texts)
        # A module near the job gets a relative path, even if some string names its place by an absolute one.
        without_far = replace(project, far=[])
        for name, module in project.modules.items():
            project.modules[name] = module._replace(file=without_far.name_of(module.file))

        # A bare word in the code, such as a key of a dict, is not taken for a file of that name.
        paths = {text for text in strings if "." in text or "/" in text}
        self._path_templates = {text for text in paths if "{" in text}
        modules_without_source = [module.file for module in project.modules.values() if module.source is None]
        self._add_named_files([*paths, *self._parameter_texts, *modules_without_source])
        # A file that the job names may be sent and kept even if it is private.
        project.released += [os.path.relpath(project.path(file), project.folder) for file in project.entries]

        read_on_import = self.code.input_tracker.inputs(project.modules)
        if read_on_import and (project.near or project.far):
            # Those files were recorded under names that `near` and `far` may have changed, so start afresh.
            self.code = Code(project)
        return self.code

    def project_as_in_caller(self, functions: Mapping[str, list[str]]) -> CallersProject | None:
        """Return the project with what the caller has set on the files' modules, or None if that is nothing.

        `functions` has the names of the functions that the job takes from each file.
        """
        objects = {}
        attributes = []
        for file, names in functions.items():
            overrides = find_file_overrides(file, names, self.code)
            if overrides:
                objects[SETTINGS_NAME.format(file)] = pickle_object(overrides)
                attributes += [dotted_name(module, path) for module, path, _ in overrides]
        if not objects:
            return None
        return CallersProject(replace(self.project, objects=self.project.objects | objects), attributes)

    def add_files_from_templates(self, values: Mapping[str, object]) -> None:
        """Add the files that a builder's values name through a string of the code, such as f"{case}.mtx"."""
        paths = []
        for template in self._path_templates:
            with suppress(LookupError, ValueError, TypeError, AttributeError):  # it is not for these values
                paths.append(template.format_map(values))
        self._add_named_files(paths)

    def digest(self, values: Mapping[str, Any]) -> str:
        """Digest the user's code behind a builder's "name" and parameters. Return "" if there is none."""
        facts = set()
        for name in own_names(values, self.code):
            owner = name if name in self._object_hashes else name.rpartition(":")[0]
            for object_name in (owner, SETTINGS_NAME.format(owner)):
                if object_name in self._object_hashes:
                    facts.add(f"{object_name} {self._object_hashes[object_name].digest}")
            for module_name in self.project.imports[owner]:
                module = self.project.modules[module_name]
                facts.add(f"{os.path.basename(module.file)} {self._digest_module(module)}")
        return digest(*sorted(facts)) if facts else ""

    def _digest_module(self, module: Module) -> str:
        if module.source:
            return analyse_source(module.source).digest
        return self.project.state(module.file)

    def _add_named_files(self, paths: Iterable[str]) -> None:
        """Add the files that these texts name, from the job's folder or from that of any of its modules."""
        project = self.project
        folders = {os.path.dirname(module.file) for module in project.modules.values()} | set(project.roots)
        relative_folders = [folder for folder in sorted(folders) if not os.path.isabs(folder)]
        found = {name for path in paths for name in project.files_named_by(path, relative_folders)}
        wanted = {name for name in found if self._is_wanted(name) and not os.path.isabs(name)}
        project.named = sorted(wanted.union(project.named))

    def _find_places_above(self, strings: Iterable[str]) -> list[str]:
        """List the files and folders above the job's that the code uses, relative to the job's folder.

        It may import them, or name them in one of its `strings`, as in `HERE.parent / "data"`.
        """
        project = self.project
        first_components = {text.partition("/")[0] for text in strings} - {"", ".", ".."}
        top_level = [_top_path(module) for name, module in project.modules.items() if "." not in name]
        parents = {parent for root in project.roots for parent in project.path(root).parents[:_LEVELS_ABOVE]}
        found: set[Path] = set()
        for parent in parents:
            found.update(place for place in top_level if place.parent == parent)
            if os.access(parent, os.R_OK):
                found.update(parent / name for name in first_components.intersection(os.listdir(parent)))
        outside = [place for place in found if not project.folder.is_relative_to(place)]
        return sorted(os.path.relpath(place, project.folder) for place in outside)

    def _find_absolute_places(self, strings: Iterable[str]) -> list[str]:
        """List the places that the strings name by an absolute path. Even a copy reads those where they are.

        The job's own folders, and those that contain them, are left out.
        """
        roots = [self.project.path(root) for root in self.project.roots]
        places = []
        for text in strings:
            if not text.startswith(("/", "~/")):
                continue
            path = Path(os.path.expanduser(text))
            contains_root = any(root.is_relative_to(path) for root in roots)
            if not contains_root and os.path.exists(path):
                places.append(str(path))
        return sorted(places)

    def _add_files_key(self, nodes: list[Node]) -> None:
        """Add the entries of the job's key `files`. One that begins with "!" excludes, wherever it stands."""
        project = self.project
        inclusions = []
        for node in nodes:
            pattern = as_text(node, "an entry of files").replace("\\", "/")
            if pattern.startswith("!"):
                project.excluded.append(os.path.normpath(os.path.expanduser(pattern[1:].strip())))
            else:
                inclusions.append((node, os.path.expanduser(pattern)))
        for node, pattern in inclusions:
            try:
                self._add_listed_files(pattern)
                self._check_listed_size()
            except (InputError, OSError) as error:
                raise node.error(str(error)) from error
        project.listed = sorted(set(project.listed))

    def _add_listed_files(self, pattern: str) -> None:
        """Add the files that one entry of `files` stands for. It is a file, a folder or a glob pattern."""
        project = self.project
        if "\0" in pattern:
            raise InputError("no path has the character NUL.")
        is_literal = os.path.exists(project.folder / pattern)
        matches = [pattern] if is_literal else list_matches(pattern, project.folder)
        files = []
        for match in map(os.path.normpath, matches):
            path = project.path(match)
            if path.is_file():
                files.append(match)
                project.released.append(match)  # it is asked for by name, so it may be private
            elif is_literal or "/" in pattern:  # a bare pattern such as "*.h5" takes in no folder
                files += [os.path.normpath(match / file.relative_to(path)) for file in files_in(path)]
        if not files:
            raise InputError(f'"{pattern}" names no file. Paths are relative to {project.folder}.')
        project.listed += [file for file in files if self._is_wanted(file)]

    def _check_listed_size(self) -> None:
        """Refuse more listed files than can be sent. Those at an absolute path are not sent."""
        project = self.project
        sent = [name for name in project.listed if not os.path.isabs(name)]
        sizes = {name: project.path(name).stat().st_size for name in sent}
        if len(sizes) > MAX_FILES or sum(sizes.values()) > MAX_BYTES:
            largest = max(sizes, key=lambda name: sizes[name])
            raise InputError(
                f"with {largest}, the files that the job lists pass the limit of {MAX_BYTES // 2**20} MiB or "
                f"{MAX_FILES:,} files. Name large data by an absolute path that every node can read."
            )

    def _is_wanted(self, name: str) -> bool:
        path = self.project.path(name)
        return path.is_file() and path != self._job_file and not self.project.is_excluded(name)


def _top_path(module: Module) -> Path:
    """Return the folder of a package, or the file of any other module."""
    path = Path(module.file)
    return path.parent if module.file.endswith("__init__.py") else path


def _file_mode(job_file: Path | None) -> int:
    """Return the permissions of the job's file, or without one, those that a new file would get.

    A file that fewer may read than this counts as private.
    """
    if job_file:
        return stat.S_IMODE(job_file.stat().st_mode)
    umask = os.umask(0o077)  # it can be read only by setting it
    os.umask(umask)
    return 0o666 & ~umask
