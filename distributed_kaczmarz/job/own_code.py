"""Makes the project of a job: the user's files, modules and objects that it names."""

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
from ..trial.identity import texts
from ..usercode import Code, Project, digest
from ..usercode.imports import add_callers_modules, add_entry, add_imported
from ..usercode.meaning import Meaning
from ..usercode.objects import SETTINGS, pickled
from ..usercode.places import files_in, listing
from ..usercode.project import MAX_BYTES, MAX_FILES, Module
from ..usercode.sources import read_source
from .objects import Packed
from .outline import Outline, words
from .settings import CallersProject, settings_behind_file, settings_behind_object

_LONGEST_PATH = 1_000


class OwnCode:
    def __init__(self, outline: Outline, folder: Path, job_file: Path | None) -> None:
        invalidate_caches()  # of the folders' contents, which may have changed within a second
        self.project = Project(folder, roots=["."], mode=_mode(job_file))
        self.code = Code(self.project)
        self._job_file = job_file
        self._meanings: dict[str, Meaning] = {}  # of the objects
        self._values: set[str] = set()  # the texts among the parameters of the user's builders
        self._templates: set[str] = set()  # the texts of the code that parameters could be filled into
        self._add_listed(outline)

    def add_file(self, file: str) -> None:
        if file not in self.project.entries:
            add_entry(self.project, file)

    def add_object(self, name: str, packed: Packed) -> None:
        self.project.objects[name] = packed.pickled
        self._meanings[name] = packed.meaning
        add_callers_modules(self.project, packed.meaning.imports)

    def add_values(self, values: Any) -> None:
        self._values.update(texts(values))

    def follow(self, owner: str) -> None:
        """Add the modules behind a file or an object."""
        if owner in self.project.imports:
            return
        with self.code.active():
            if owner in self._meanings:
                names = self._meanings[owner].imports
                home = self.project.folder
            else:
                self.code.module(owner)  # first, as it may extend sys.path
                names = {self.project.entries[owner]}
                home = self.project.path(owner).parent
            self.project.imports[owner] = add_imported(self.code, names, home)

    def add_settings(self) -> None:
        """Add what the caller has set on the modules that its objects use."""
        for owner, meaning in list(self._meanings.items()):
            if settings := settings_behind_object(meaning, self.code):
                name = SETTINGS.format(owner)
                self.add_object(name, Packed(settings, name))
                self.follow(name)
                self.project.imports[owner] = sorted(
                    {*self.project.imports[owner], *self.project.imports[name]}
                )

    def as_in_caller(self, functions: Mapping[str, list[str]]) -> CallersProject | None:
        """Return the project as the caller's own modules would make it, if they differ from their files.

        `functions` are those that the job names in each file.
        """
        objects = {}
        attributes = []
        for file, names in functions.items():
            if settings := settings_behind_file(file, names, self.code):
                objects[SETTINGS.format(file)] = pickled(settings)
                attributes += [".".join([module, *path]) for module, path, _ in settings]
        if not objects:
            return None
        return CallersProject(replace(self.project, objects=self.project.objects | objects), attributes)

    def digest(self, part: Mapping[str, Any]) -> str:
        """Digest the user's code behind a part's name and parameters. "" says that there is none."""
        facts = set()
        for name in own_names(part, self.code):
            owner = name if name in self._meanings else name.rpartition(":")[0]
            for held in self._meanings.keys() & {owner, SETTINGS.format(owner)}:
                facts.add(f"{held} {self._meanings[held].digest}")
            for module in map(self.project.modules.__getitem__, self.project.imports[owner]):
                state = (
                    read_source(module.source).digest if module.source else self.project.state(module.file)
                )
                facts.add(f"{os.path.basename(module.file)} {state}")
        return digest(*sorted(facts)) if facts else ""

    def finish(self) -> Code:
        """Settle which files lie near the job, and so move with it, and which ones it names."""
        project = self.project
        sources = [read_source(module.source) for module in project.modules.values() if module.source]
        literals = {text for source in sources for text in source.texts}
        literals |= {text for meaning in self._meanings.values() for text in meaning.texts}
        literals = {text for text in literals if len(text) < _LONGEST_PATH and "\0" not in text}
        project.near = self._places_above(literals if any(source.climbs for source in sources) else ())
        project.far = self._absolute_places(literals | self._values)
        for name, module in project.modules.items():
            project.modules[name] = module._replace(file=replace(project, far=[]).name_of(module.file))
        # A bare word in the code, such as a key of a dict, is not taken for a file of that name.
        paths = {text for text in literals if "." in text or "/" in text}
        self._templates = {text for text in paths if "{" in text}
        self._add_named(
            [*paths, *self._values, *(m.file for m in project.modules.values() if m.source is None)]
        )
        project.released += [os.path.relpath(project.path(file), project.folder) for file in project.entries]
        read_on_import = self.code.usage.inputs(project.modules)
        if read_on_import and (project.near or project.far):  # those files may now have other names
            self.code = Code(project)
        return self.code

    def add_filled_in(self, part: Mapping[str, Any]) -> None:
        """Add the files that a part's parameters name through a text of the code, such as f"{case}.mtx"."""
        filled = []
        for template in self._templates:
            with suppress(LookupError, ValueError, TypeError, AttributeError):
                filled.append(template.format_map(part))
        self._add_named(filled)

    def _add_named(self, paths: Iterable[str]) -> None:
        project = self.project
        folders = {os.path.dirname(module.file) for module in project.modules.values()} | set(project.roots)
        beside = [folder for folder in sorted(folders) if not os.path.isabs(folder)]
        found = {name for text in paths for name in project.files_called(text, beside)}
        wanted = {name for name in found if self._is_wanted(name) and not os.path.isabs(name)}
        project.named = sorted(wanted.union(project.named))

    def _places_above(self, literals: Iterable[str]) -> list[str]:
        """Find what the code reaches in the two folders above, as by HERE.parent / "data" or an import."""
        project = self.project
        words = {text.partition("/")[0] for text in literals} - {"", ".", ".."}
        found = set()
        for above in {parent for root in project.roots for parent in project.path(root).parents[:2]}:
            places = (_place_of(module) for name, module in project.modules.items() if "." not in name)
            found |= {place for place in places if place.parent == above}
            present = words.intersection(os.listdir(above)) if os.access(above, os.R_OK) else set()
            found |= {above / word for word in present}
        outside = [place for place in found if not project.folder.is_relative_to(place)]
        return sorted(os.path.relpath(place, project.folder) for place in outside)

    def _absolute_places(self, literals: Iterable[str]) -> list[str]:
        """Find what is named by an absolute path, and so is read where it is, even from a copy."""
        paths = (Path(os.path.expanduser(text)) for text in literals if text.startswith(("/", "~/")))
        roots = [self.project.path(root) for root in self.project.roots]
        places = (path for path in paths if not any(root.is_relative_to(path) for root in roots))
        return sorted(str(place) for place in places if os.path.exists(place))

    def _add_listed(self, outline: Outline) -> None:
        """Take in the job's `files`. An entry that begins with "!" excludes."""
        project = self.project
        entries = [(node, words(node, "an entry of files").replace("\\", "/")) for node in outline.files]
        for _, entry in entries:
            if entry.startswith("!"):
                project.excluded.append(os.path.normpath(os.path.expanduser(entry[1:].strip())))
        for node, entry in entries:
            if not entry.startswith("!"):
                try:
                    self._list(os.path.expanduser(entry))
                except (InputError, OSError) as error:
                    raise node.error(str(error)) from error
        project.listed = sorted(set(project.listed))

    def _list(self, pattern: str) -> None:
        project = self.project
        if "\0" in pattern:
            raise InputError("no path has the character NUL.")
        exact = os.path.exists(project.folder / pattern)
        matches = [pattern] if exact else listing(pattern, project.folder)
        files = []
        for match in map(os.path.normpath, matches):
            if project.path(match).is_file():
                files.append(match)
                project.released.append(match)
            elif exact or "/" in pattern:
                inside = files_in(project.path(match))
                files += [os.path.normpath(match / path.relative_to(project.path(match))) for path in inside]
        if not files:
            raise InputError(f'"{pattern}" names no file. Paths are relative to {project.folder}.')
        project.listed += filter(self._is_wanted, files)
        sizes = {
            name: project.path(name).stat().st_size for name in project.listed if not os.path.isabs(name)
        }
        if len(sizes) > MAX_FILES or sum(sizes.values()) > MAX_BYTES:
            raise InputError(
                f"with {max(sizes, key=sizes.__getitem__)}, the files that the job lists pass the limit of "
                f"{MAX_BYTES // 2**20} MiB or {MAX_FILES:,} files. Name large data by an absolute path that "
                "every node can read."
            )

    def _is_wanted(self, name: str) -> bool:
        path = self.project.path(name)
        return path.is_file() and path != self._job_file and not self.project.is_excluded(name)


def _place_of(module: Module) -> Path:
    return Path(module.file).parent if module.file.endswith("__init__.py") else Path(module.file)


def _mode(job_file: Path | None) -> int:
    """Return the mode of the job's file, or for a dict the mode that a new file gets."""
    if job_file:
        return stat.S_IMODE(job_file.stat().st_mode)
    mask = os.umask(0o077)
    os.umask(mask)
    return 0o666 & ~mask
