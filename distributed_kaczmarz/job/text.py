"""Text files and their names as people save and type them."""

import codecs
import os
import re
from pathlib import Path

from ..errors import InputError

MAX_BYTES = 4 * 2**20

_NOT_UTF8 = re.compile("[\udc80-\udcff]")  # how "surrogateescape" keeps such bytes
# Four accented letters in a row, or a byte that Western text never has and Japanese often does.
_NOT_WESTERN = re.compile("[^\0-\x7f]{4,}|[\udc81\udc83\udc8d\udc8f\udc90\udc9d]")
_MARKS = (  # UTF-32 comes first, because its little-endian mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read_text(path: Path) -> str:
    """The file's text, whatever its encoding, with plain line ends."""
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from error
    if len(content) > MAX_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_BYTES // 2**20} MiB.")
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is a workbook or an archive. Save it as plain text.")
    try:
        text = _decode(content, path)
    except UnicodeError as error:
        raise InputError(f"{path} is not text in a known encoding. Save it as UTF-8.") from error
    if "\0" in text:
        raise InputError(f"{path} holds zero bytes, so it is damaged or is not text.")
    return re.sub("\r+\n|\r", "\n", text).lstrip("\ufeff").rstrip("\x1a")


def _decode(content: bytes, path: Path) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding)
    if content.count(0) > len(content) / 4:  # UTF-16 without a mark: ASCII leaves every other byte empty
        return content.decode("utf-16-be" if content[::2].count(0) > content[1::2].count(0) else "utf-16-le")
    text = content.decode(errors="surrogateescape")
    for number, line in enumerate(text.split("\n") if _NOT_UTF8.search(text) else (), 1):
        if any(map(_NOT_UTF8.search, _NOT_WESTERN.findall(line.partition("#")[0]))):
            raise InputError(
                f"{path}, line {number}: this is not UTF-8, and its encoding is unknown. Save it as UTF-8."
            )
    return _NOT_UTF8.sub(lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", "replace"), text)


def spelt_as_on_disk(written: str, folder: Path) -> str | None:
    """The path that `written` means from `folder`, in any letter case and with either slash."""
    path = Path(os.path.normpath(os.path.expanduser(written.strip().replace("\\", "/"))))
    found = Path(path.anchor)
    for name in path.parts[bool(path.anchor) :]:
        try:
            names = ["..", *os.listdir(folder / found)]
        except OSError:
            names = [name]
        matches = (
            [name] if name in names else [other for other in names if other.casefold() == name.casefold()]
        )
        if len(matches) != 1:
            return None
        found /= matches[0]
    return str(found) if os.path.isfile(folder / found) else None
