import hashlib
import io
import json
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import numpy as np
import pytest

from tests.making import write

CONTENT = np.random.default_rng(0).bytes(100_000)
FILE = "/covid19-cough/dataset/HEAD/raw/a%20b.mp3"


@pytest.fixture
def server(monkeypatch):
    """A server on loopback. Each request for a file takes the next of `faults`."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.server.requests.append((self.path, self.headers["User-Agent"]))
            if self.server.pause:
                self.send_response(429)
                self.send_header("Retry-After", self.server.pause.pop())
                return self.end_headers()
            self.path = self.path.removeprefix(self.server.mirror.partition("=")[2])  # as a proxy is asked
            start = int(self.headers.get("Range", "bytes=0-")[6:-1])
            body, fault = self.server.files[self.path][start:], None
            if self.path == FILE:
                self.server.starts.append(start)
                fault = self.server.faults.pop(0) if self.server.faults else None
            self.send_response(503 if fault == "busy" else 206 if start else 200)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write({"cut": body[:30_000], "wrong": bytes(len(body))}.get(fault, body))

        def log_message(self, *_):
            pass

    monkeypatch.setattr("manifests.corpora.download.FIRST_PAUSE_SECONDS", 0)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        blob = {
            "path": "raw/a b.mp3",
            "type": "blob",
            "size": len(CONTENT),
            "sha": hashlib.sha1(b"blob 100000\0" + CONTENT).hexdigest(),
        }
        server.files = {
            "/repos/covid19-cough/dataset/git/trees/HEAD?recursive=1": json.dumps({"tree": [blob]}).encode(),
            FILE: CONTENT,
        }
        server.faults, server.starts, server.mirror = [], [], f"--mirror=http://127.0.0.1:{server.server_port}"
        server.requests, server.pause = [], []
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def test_a_download_shows_its_licence_retries_resumes_and_verifies(cli, server, tmp_path):
    server.faults = ["wrong", "busy", "cut"]
    code, _, err = cli("download", "covid19-cough", tmp_path, server.mirror)
    assert code == 0
    assert "CC0" in err
    assert "100kB" in err
    assert (tmp_path / "raw/a b.mp3").read_bytes() == CONTENT
    assert cli("download", "covid19-cough", tmp_path, server.mirror)[0] == 0
    assert server.starts == [0, 0, 0, 30_000]


def test_a_file_that_stays_wrong_is_not_kept_and_the_users_own_is_not_replaced(cli, server, tmp_path):
    server.faults = ["wrong"] * 9
    code, _, err = cli("download", "covid19-cough", tmp_path, server.mirror)
    assert (code, list((tmp_path / "raw").iterdir())) == (2, [])
    assert "checksum" in err
    mine = write(tmp_path / "raw/a b.mp3", "mine")
    assert cli("download", "covid19-cough", tmp_path, server.mirror)[0] == 2
    assert mine.read_text() == "mine"


@pytest.mark.parametrize(
    ("member", "settings", "message"),
    [
        ("set/a.webm", [], "Verified"),
        ("../escaped", [], "outside"),
        ("a.webm", ["limits.archive_bytes=9"], "limits.archive_bytes"),
    ],
)
def test_coughvid_is_unpacked_inside_its_folder_and_within_the_limit(cli, server, member, settings, message, tmp_path):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr(member, CONTENT)
    listed = {
        "key": "all.zip",
        "size": len(file.getvalue()),
        "checksum": f"md5:{hashlib.md5(file.getvalue()).hexdigest()}",
    }
    record = "/api/records/7024894"
    server.files = {
        record: json.dumps({"files": [listed]}).encode(),
        f"{record}/files/all.zip/content": file.getvalue(),
    }
    assert message in cli("download", "coughvid", tmp_path / "in", server.mirror, *settings)[2]
    assert (tmp_path / "in" / member).exists() == (message == "Verified")


def test_a_download_goes_by_the_proxy_that_the_environment_names(cli, server, monkeypatch, tmp_path):
    monkeypatch.setenv("http_proxy", f"127.0.0.1:{server.server_port}")
    monkeypatch.setenv("no_proxy", "")
    assert cli("download", "covid19-cough", tmp_path, server.mirror)[0] == 0
    assert all(path.startswith("http://") for path, _ in server.requests)


def test_a_closed_corpus_says_how_to_apply(cli, server, tmp_path):
    assert "Ask the organisers" in cli("download", "dicova", tmp_path, server.mirror)[2]


def test_requests_name_respira_and_wait_as_long_as_the_server_asks(cli, server, monkeypatch, tmp_path):
    monkeypatch.setattr("urllib3.util.retry.time", SimpleNamespace(sleep=(pauses := []).append, time=lambda: 0))
    server.pause = ["Thu, 01 Jan 1970 00:00:40 GMT", "17"]
    assert cli("download", "covid19-cough", tmp_path, server.mirror)[0] == 0
    assert pauses == [17, 40]
    assert all(agent.startswith("respira") for _, agent in server.requests)
    server.pause = ["7200"]
    assert "120 minutes" in cli("download", "covid19-cough", tmp_path, server.mirror)[2]


def test_many_small_files_come_in_one_archive_and_a_wrong_one_by_itself(cli, server, tmp_path):
    contents = {f"raw/{number}.mp3": b"%4d" % number for number in range(150)}
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, content in (contents | {"raw/7.mp3": b"else"}).items():
            archive.writestr(f"dataset-abc/{name}", content)
    tree = [
        {"path": name, "type": "blob", "size": 4, "sha": hashlib.sha1(b"blob 4\0" + content).hexdigest()}
        for name, content in contents.items()
    ]
    server.files = {
        next(iter(server.files)): json.dumps({"tree": tree}).encode(),
        "/covid19-cough/dataset/archive/HEAD.zip": file.getvalue(),
        "/covid19-cough/dataset/HEAD/raw/7.mp3": contents["raw/7.mp3"],
    }
    assert cli("download", "covid19-cough", tmp_path, server.mirror)[0] == 0
    assert [path for path, _ in server.requests] == list(server.files)
    assert {name: (tmp_path / name).read_bytes() for name in contents} == contents
