"""Puts a job's objects, and the entries of its `files`, into the archive that its trials run from."""

from pathlib import Path

from ..errors import InputError
from ..trial.revisions import built_in
from ..usercode import Code
from ..usercode.gather import UserFiles
from ..usercode.objects import SETTINGS
from .objects import Objects, Packed
from .outline import Outline, words
from .settings import settings_of
from .values import send_values


def listed_files(outline: Outline, folder: Path, job_file: Path | None) -> UserFiles:
    """An entry that begins with "!" excludes."""
    patterns = [words(node, "an entry of files") for node in outline.files]
    files = UserFiles(folder, job_file, [pattern[1:].strip() for pattern in patterns if pattern[:1] == "!"])
    for node, pattern in zip(outline.files, patterns, strict=True):
        try:
            if pattern[:1] != "!" and not files.add_listed(pattern):
                raise InputError(f'"{pattern}" names no file. Paths are relative to {folder}.')
        except (InputError, OSError) as error:
            raise node.error(str(error)) from error
    return files


def add_objects(files: UserFiles, outline: Outline, objects: Objects) -> None:
    known = {name for table in built_in().values() for name in table}
    send_values(
        [each for each in outline.choices() if each.name.text.strip().casefold() not in known], objects
    )
    objects.keep_identities()
    for name, packed in objects.packed.items():
        _add(files, name, packed)


def pack(files: UserFiles, objects: Objects) -> Code | None:
    """Twice if the caller has set something on a module, which only an import from the archive can show."""
    if (code := files.pack()) is None:
        return None
    using = {name: packed.meaning for name, packed in objects.packed.items() if packed.meaning.reached}
    found = {
        SETTINGS.format(name): settings_of(meaning, code, files.folder) for name, meaning in using.items()
    }
    for name in filter(found.get, found):
        _add(files, name, Packed(found[name], name))
    return files.pack() if any(found.values()) else code


def _add(files: UserFiles, name: str, packed: Packed) -> None:
    files.add_object(name, packed.pickled, packed.literals, packed.meaning.digest)
