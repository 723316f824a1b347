"""Read text files as people save them, and find files by their names as people type them.

Job files, reference files and matplotlib styles all come in through `read_text`.
"""

import os
import re
from pathlib import Path

from ..errors import InputError

MAX_BYTES = 4 * 2**20

# The documented encodings. UTF-16 and UTF-32 are known by their byte order marks.
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252"]
# The first bytes of a zip file, such as an .xlsx workbook, and of an .xls workbook.
_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# CR LF, also with its CR doubled, or a lone CR. The look-behind keeps a long run of CRs from taking
# quadratic time.
_LINE_END = re.compile(r"(?<!\r)\r+\n|\r")
_BYTE_ORDER_MARK = "\ufeff"
_DOS_END_OF_FILE = "\x1a"


def read_text(path: Path) -> str:
    """Return the text of a file in any of the documented encodings, with a line feed for each line end."""
    import charset_normalizer  # here, so that a command that reads no text does not wait for it

    content = _read_bytes(path)
    # The library rates each decoding by how natural a sample of it looks. That rating can prefer
    # Windows-1252 for valid UTF-8, at any `threshold`: "title: β" becomes "title: Î²". With an empty sample,
    # it takes the encoding of a byte order mark, or else UTF-8 if that is valid, or else Windows-1252.
    match = charset_normalizer.from_bytes(
        content, cp_isolation=_ENCODINGS, steps=1, chunk_size=0, preemptive_behaviour=False
    ).best()
    if match is None:
        raise InputError(f"{path} is not text in a known encoding. Save it as UTF-8.")

    text = str(match)
    if "\0" in text:
        raise InputError(
            f"{path} holds zero bytes, so it is damaged, is not text, or is UTF-16 without a byte order "
            "mark. Save it as UTF-8."
        )
    text = _LINE_END.sub("\n", text)
    return text.lstrip(_BYTE_ORDER_MARK).rstrip(_DOS_END_OF_FILE)


def _read_bytes(path: Path) -> bytes:
    """Return the content of a file, and refuse one that is too large or is a workbook."""
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from error
    if len(content) > MAX_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_BYTES // 2**20} MiB.")
    if content.startswith(_WORKBOOK_SIGNATURES):
        raise InputError(f"{path} is a workbook or an archive. Save it as plain text.")
    return content


def find_file(written: str, folder: Path) -> str | None:
    """Find the file that a job names, in any letter case and with either kind of slash.

    Return its path in the letter case that it has on disk, relative to `folder` unless `written` is absolute.
    Return None if there is no such file, or if several match and none does so exactly.
    """
    with_slashes = written.strip().replace("\\", "/")
    path = Path(os.path.normpath(os.path.expanduser(with_slashes)))
    found = Path(path.anchor)
    for name in path.relative_to(path.anchor).parts:
        name_on_disk = _find_in_folder(name, folder / found)
        if name_on_disk is None:
            return None
        found /= name_on_disk
    return str(found) if os.path.isfile(folder / found) else None


def _find_in_folder(name: str, folder: Path) -> str | None:
    """Return the one entry of `folder` that has this name in any letter case, or None."""
    try:
        entries = os.listdir(folder)
    except OSError:
        return name  # a folder that cannot be listed may still let us pass through it
    if name == ".." or name in entries:
        return name
    matches = [entry for entry in entries if entry.casefold() == name.casefold()]
    return matches[0] if len(matches) == 1 else None
