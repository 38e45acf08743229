"""Downloads, from a server that the test runs on this machine."""

import functools
import threading
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pytest

import cbengine as cb
from bench.paper import data
from bench.paper.__main__ import main

NAME, CONTENT = "parkinsons.data", "name,pitch,status\n" + "voice,1.5,1\n" * 195


@pytest.fixture
def origin(tmp_path, monkeypatch):
    """The folder that stands in for every origin."""
    folder = tmp_path / "origin"
    folder.mkdir()
    handler = functools.partial(SimpleHTTPRequestHandler, directory=folder)
    with HTTPServer(("127.0.0.1", 0), handler) as server:
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        for name in data.ORIGINS:
            monkeypatch.setitem(data.ORIGINS, name, f"http://127.0.0.1:{server.server_port}/{name}")
        yield folder
        server.shutdown()
        thread.join()


def test_a_file_is_downloaded_once(origin, tmp_path):
    (origin / NAME).write_text(CONTENT)
    data.download(NAME, tmp_path / "data")
    (origin / NAME).unlink()
    data.download(NAME, tmp_path / "data")
    X, y = data.table("parkinsons", tmp_path / "data")
    assert (X.shape, y.sum()) == ((195, 1), 195)


@pytest.mark.parametrize("content", ["", "<html>Moved</html>", CONTENT[:500]])
def test_a_wrong_file_is_not_kept(content, origin, tmp_path):
    (origin / NAME).write_text(content)
    with pytest.raises(cb.InputError, match="is not the paper's"):
        data.download(NAME, tmp_path / "data")
    assert not list((tmp_path / "data").iterdir())


@pytest.mark.usefixtures("origin")
@pytest.mark.parametrize(
    ("options", "message"), [([], "cannot be downloaded"), (["--data-dir", "."], "has no")]
)
def test_missing_data_stop_the_run_at_once(options, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("bench.paper.__main__.DATA_FOLDER", tmp_path / "data")
    assert main(options) == 1
    error = capsys.readouterr().err
    assert message in error
    assert "--data-dir" in error
    assert not (tmp_path / "results").exists()
