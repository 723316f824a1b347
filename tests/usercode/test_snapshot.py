import io
import os
import stat
import tempfile
import zipfile

import pytest
from distributed_kaczmarz.usercode.snapshot import unpack

from distributed_kaczmarz import InputError


@pytest.fixture(autouse=True)
def _own_temporary_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))


def archive(name="model.py"):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as files:
        files.writestr(name, "x = 1")
    return buffer.getvalue()


def test_a_copy_that_was_altered_is_restored():
    (unpack("one", archive()) / "model.py").write_text("x = 2")
    assert (unpack("one", archive()) / "model.py").read_text() == "x = 1"


def test_a_folder_that_others_can_write_is_not_used():
    home = unpack("one", archive()).parent
    home.chmod(0o777)
    other = unpack("one", archive()).parent
    assert other != home
    assert stat.S_IMODE(other.stat().st_mode) == 0o700


def test_old_copies_go_unless_they_are_in_use():
    used = unpack("used", archive())
    (unused := used.with_name("unused")).mkdir()
    for folder in (used, unused):
        os.utime(folder, (0, 0))
    unpack("new", archive())
    assert (used.exists(), unused.exists()) == (True, False)


@pytest.mark.parametrize("content", [archive("../model.py"), archive()[:-30]], ids=["outside", "truncated"])
def test_a_damaged_archive_is_refused(content):
    with pytest.raises(InputError, match="damaged"):
        unpack("one", content)
