import os

import pytest

from sbmlbound.kernel.errors import OptionError
from sbmlbound.runtime.files import ensure_writable, write_atomically


def test_checking_leaves_nothing_behind(tmp_path):
    ensure_writable(tmp_path / "new.json")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "cause"),
    [("missing/a.json", "folder does not exist"), (".", "is a folder"), ("new/", "is a folder"), ("a\0", "null")],
)
def test_places_that_cannot_be_written(tmp_path, name, cause):
    with pytest.raises(OptionError, match=cause):
        ensure_writable(f"{tmp_path}/{name}")


@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_the_model_is_protected_under_any_name(tmp_path, link, request):
    if link is os.symlink:
        request.getfixturevalue("needs_symlinks")
    model = tmp_path / "model.xml"
    model.write_text("model")
    link(model, tmp_path / "alias")
    with pytest.raises(OptionError, match="model's own file"):
        ensure_writable(tmp_path / "alias", [model])


def test_a_failed_write_keeps_the_old_file(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "proof.json"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OptionError, match="no space left"):
        write_atomically(path, "new")
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_a_link_and_the_permissions_survive(tmp_path, needs_symlinks):
    path, link = tmp_path / "proof.json", tmp_path / "link"
    path.write_text("old")
    path.chmod(0o600)
    mode = path.stat().st_mode
    link.symlink_to(path)
    write_atomically(link, "τ")
    assert link.is_symlink()
    assert path.read_bytes() == "τ".encode()
    assert path.stat().st_mode == mode


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="Windows has no pipes among its files")
def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    write_atomically(pipe, b"proof")
    assert os.read(reader, 100) == b"proof"
    os.close(reader)
    assert pipe.is_fifo()
