"""The command that fetches the benchmarks' data, against a server on this machine."""

import hashlib
import io
import json
import threading
import tomllib
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import numpy as np
import pytest

fetch = pytest.importorskip("benchmarks.fetch")
CONTENT = b"2 1\n3.5\n4.5\n"


@pytest.fixture
def server(monkeypatch):
    """Serve `files`, and note the paths that are `asked` for. "/cut" ends before its length."""
    state = SimpleNamespace(files={"/rows.txt": CONTENT, "/cut": CONTENT}, asked=[])

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            state.asked.append(self.path)
            if (content := state.files.get(self.path)) is None:
                self.send_error(404)
                return
            self.send_response(200)
            self.send_header("Content-Length", str(len(content) + (self.path == "/cut")))
            self.end_headers()
            self.wfile.write(content)

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Handler) as http:
        state.address = f"http://127.0.0.1:{http.server_port}"
        thread = threading.Thread(target=http.serve_forever, args=(0.01,))
        thread.start()
        yield state
        http.shutdown()
        thread.join()


@pytest.fixture
def run(server, tmp_path):
    """Return a function that fetches sources, and gives the exit status and the folder's files."""

    def run(*sources):
        manifest, folder = tmp_path / "sources.toml", tmp_path / "data"
        manifest.write_text("".join(sources).replace("SERVER", server.address))
        status = fetch.main([str(folder), "--manifest", str(manifest)])
        files = [path for path in folder.rglob("*") if path.is_file()]
        return status, {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}

    return run


def source(path, *names, hashed=CONTENT, more=""):
    return f"""
        [[source]]
        origin = "a test"
        addresses = {json.dumps([f"SERVER/{name}" for name in names])}
        files = [{{ path = "{path}", sha256 = "{hashlib.sha256(hashed).hexdigest()}" }}]
        {more}
    """


def test_a_good_file_is_fetched_once(run, server):
    for _ in range(2):
        assert run(source("a/rows.txt", "{name}")) == (0, {"a/rows.txt": CONTENT})
    assert server.asked == ["/rows.txt"]


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (source("bad", "rows.txt", hashed=b"other"), "wrong checksum"),
        (source("bad", "absent"), "404"),
        (source("bad", "cut"), "IncompleteRead"),
        (source("bad", "rows.txt", more='convert = "facility_arrays"'), "reshape"),
    ],
    ids=["checksum", "missing", "cut", "conversion"],
)
def test_a_failure_leaves_no_file_and_does_not_stop_the_others(run, capsys, bad, message):
    assert run(bad, source("good", "rows.txt")) == (1, {"good": CONTENT})
    errors = capsys.readouterr().err
    assert message in errors
    assert "Failed: bad\n" in errors


def test_addresses_are_tried_in_turn(run, server):
    server.files["/other"] = b"other"
    assert run(source("a", "absent", "other", "rows.txt")) == (0, {"a": CONTENT})


def test_a_changed_file_is_reported_and_kept(run, server, tmp_path, capsys):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/a").write_bytes(b"mine")
    assert run(source("a", "rows.txt")) == (1, {"a": b"mine"})
    assert "wrong checksum" in capsys.readouterr().err
    assert server.asked == []


def test_a_file_without_an_address_is_named_and_is_no_failure(run, capsys):
    assert run(source("a")) == (0, {})
    assert "a: left out" in capsys.readouterr().out


def test_words_may_have_any_line_ends(run, server):
    server.files["/dos"] = dos = CONTENT.replace(b"\n", b" \r\n")
    words = source("a", "dos", hashed=b"2 1 3.5 4.5", more='digest = "words"')
    assert run(words) == (0, {"a": dos})


def test_a_facility_problem_is_converted_and_its_arrays_are_checked(run, server):
    server.files["/p1"] = b"2 3\n10 20\n1.5 2.5\n4 5 6\n1 2\n3 4\n5 6\n"
    arrays = {
        "capacity": np.array([10.0, 20]),
        "costs": np.array([[1.0, 2], [3, 4], [5, 6]]),
        "demand": np.array([4.0, 5, 6]),
        "opening_cost": np.array([1.5, 2.5]),
    }
    hashed = b"".join(f"{key}{own.shape}".encode() + own.tobytes() for key, own in arrays.items())
    more = 'convert = "facility_arrays"\ndigest = "arrays"'
    status, files = run(source("p.npz", "p1", hashed=hashed, more=more))
    assert status == 0
    np.testing.assert_equal(dict(np.load(io.BytesIO(files["p.npz"]))), arrays)


def test_the_manifest_is_whole_and_has_each_file_with_a_published_value():
    files = list(fetch.manifest())
    assert len({file.path for file in files}) == len({file.sha256 for file in files}) == len(files)
    assert {file.digest for file in files} == set(fetch.DIGESTS)
    assert {file.convert for file in files} == {None, *fetch.CONVERSIONS}
    published = tomllib.loads(fetch.MANIFEST.with_name("published.toml").read_text("utf-8"))
    named = {path for group in published["group"] for path in group["values"]}
    assert named
    assert named <= {file.path for file in files}
