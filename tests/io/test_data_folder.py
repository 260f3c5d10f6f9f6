"""The data folder. Downloads come only from a server of the test's own, on loopback."""

import hashlib
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import pytest

from connectome_wf.cli.main import main
from connectome_wf.errors import BadDataError, MissingInputError
from connectome_wf.io.data_files import COLLECTIONS
from connectome_wf.io.data_folder import DataFile, data_folder, obtain

CONTENT = b"weights"


@pytest.fixture
def server(tmp_path, monkeypatch):
    """A mirror that serves one file, and records what it is asked for."""
    asked, root = [], tmp_path / "served"
    (root / "net").mkdir(parents=True)
    (root / "net/model.bin").write_bytes(CONTENT)

    class Handler(SimpleHTTPRequestHandler):
        def log_request(self, *args):
            asked.append(self.path)

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=root)) as listening:
        threading.Thread(target=listening.serve_forever, args=(0.01,), daemon=True).start()
        address = f"http://127.0.0.1:{listening.server_port}"
        monkeypatch.setenv("CONNECTOME_WF_MIRROR", address)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("CONNECTOME_WF_OFFLINE")
        file = DataFile("net/model.bin", hashlib.sha256(CONTENT).hexdigest(), f"{address}/w.bin")
        yield SimpleNamespace(root=root, asked=asked, file=file, handler=Handler)
        listening.shutdown()


def test_a_file_is_downloaded_once(server, tmp_path):
    for _ in range(2):
        assert obtain(server.file, tmp_path / "data").read_bytes() == CONTENT
    assert server.asked == ["/net/model.bin"]


@pytest.mark.parametrize("name", ["model.bin", "w.bin"])
def test_a_copy_is_found_at_any_depth_among_namesakes(server, tmp_path, name):
    deep = tmp_path / "data/x/y"
    deep.mkdir(parents=True)
    (deep / name).write_bytes(CONTENT)
    (deep / "loop").symlink_to(deep.parent)
    (tmp_path / "data/model.bin").write_bytes(b"another network")
    assert obtain(server.file, tmp_path / "data") == deep / name
    assert not server.asked


def test_a_wrong_download_is_discarded(server, tmp_path):
    (server.root / "net/model.bin").write_text("<html>Log in</html>")
    with pytest.raises(BadDataError, match="wrong checksum"):
        obtain(server.file, tmp_path / "data")
    assert not list((tmp_path / "data/net").iterdir())


def test_a_wrong_copy_is_refused_and_kept(server, tmp_path):
    place = tmp_path / "data/net/model.bin"
    place.parent.mkdir(parents=True)
    place.write_bytes(b"weigh")
    with pytest.raises(BadDataError, match="wrong checksum"):
        obtain(server.file, tmp_path / "data")
    assert place.read_bytes() == b"weigh"


@pytest.mark.parametrize("cause", ["OFFLINE", "404", "connection failed"])
def test_a_failure_gives_the_address_and_the_place(server, tmp_path, monkeypatch, cause):
    if cause == "OFFLINE":
        monkeypatch.setenv("CONNECTOME_WF_OFFLINE", "1")
    elif cause == "404":
        (server.root / "net/model.bin").unlink()
    else:
        monkeypatch.setattr(server.handler, "do_GET", lambda self: None)
    with pytest.raises(MissingInputError, match=cause) as raised:
        obtain(server.file, tmp_path / "data")
    assert f"{server.file.address} as {tmp_path / 'data/net/model.bin'}" in str(raised.value)


def test_the_flag_wins_over_the_variable(tmp_path, monkeypatch):
    monkeypatch.setenv("CONNECTOME_WF_DATA", str(tmp_path / "variable"))
    assert data_folder() == tmp_path / "variable"
    assert data_folder(tmp_path / "flag") == tmp_path / "flag"


def test_fetch_fills_a_folder_with_the_real_files(server, shared, tmp_path):
    for name in COLLECTIONS:
        (server.root / name).symlink_to(shared / "data" / name)
    assert main(["fetch", "--data-dir", str(tmp_path / "data")]) == 0
    fetched = [path for path in (tmp_path / "data").rglob("*") if path.is_file()]
    assert len(fetched) == 16
    for path in fetched:
        original = shared / "data" / path.relative_to(tmp_path / "data")
        assert path.read_bytes() == original.read_bytes()
