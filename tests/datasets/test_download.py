import os
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler

import ncompress
import pytest
import requests
from numpy.testing import assert_array_equal

from srda_kz.datasets import fetch_isolet, fetch_mnist, fetch_usps
from tests.datasets import files
from tests.datasets.files import IMAGES, LABELS

DOWNLOADED = [f"mnist/{IMAGES}", f"mnist/{LABELS}"]


class Mirror(BaseHTTPRequestHandler):
    """Serves /<behaviour>/<file>."""

    def do_GET(self):
        _, behaviour, name = self.path.split("/")
        self.server.requests.append(name)
        if behaviour in ("busy", "silent", "cut", "paused"):
            return self.fail_once(behaviour, name)
        content = files.HTML if behaviour == "html" else self.server.files[name]
        self.send_response({"missing": 404, "moved": 302}.get(behaviour, 200))
        self.send_header("Location", f"/good/{name}")
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        half = len(content) // 2
        self.wfile.write(content[:half])
        if behaviour == "paired" and name == IMAGES:
            self.server.both_halfway.wait(timeout=10)
        if behaviour == "stalled":
            self.server.closing.wait()
        elif behaviour != "broken":
            self.wfile.write(content[half:])
        return None

    def fail_once(self, behaviour, name):
        content, is_first = self.server.files[name], self.server.requests.count(name) == 1
        start = int(self.headers.get("Range", "bytes=0-")[6:-1])
        self.server.starts.append(start)
        if is_first and behaviour == "silent":
            return self.server.closing.wait()
        self.send_response(503 if is_first and behaviour == "busy" else 206 if start else 200)
        self.send_header("Content-Length", str(len(content) - start))
        self.end_headers()
        self.wfile.write(content[start : len(content) * 9 // 10 if is_first else None])
        return self.server.closing.wait() if is_first and behaviour == "paused" else None

    def log_message(self, *args):
        """Keep the test's output clean."""


@pytest.fixture
def server(start_server):
    server = start_server(Mirror)
    server.files = dict(files.mnist_files())
    server.requests, server.starts = [], []
    server.both_halfway = threading.Barrier(2)
    server.closing = threading.Event()
    yield server
    server.closing.set()


@pytest.fixture
def point_at(server, redirect):
    """Replace the mirrors by ones with these behaviours."""

    def point(*behaviours, url=server.url):
        redirect([f"{url}/{behaviour}" for behaviour in behaviours], server.files)

    return point


def shorten_timeouts(monkeypatch, seconds):
    send = requests.Session.send

    def send_impatiently(session, request, *, timeout, **options):
        assert timeout is not None
        return send(session, request, timeout=seconds, **options)

    monkeypatch.setattr(requests.Session, "send", send_impatiently)


def assert_fetches(home):
    assert_array_equal(fetch_mnist(subset="test", data_home=home).data, files.mnist_samples()[0])


def test_downloads_only_what_is_missing(tmp_path, server, point_at, capsys):
    point_at("good")
    assert_fetches(tmp_path)
    assert "100%" in capsys.readouterr().err
    assert_fetches(tmp_path)
    (tmp_path / "mnist" / LABELS).unlink()
    assert_fetches(tmp_path)
    assert server.requests == [IMAGES, LABELS, LABELS]
    assert files.listing(tmp_path) == DOWNLOADED


def test_follows_redirects(tmp_path, point_at):
    point_at("moved")
    assert_fetches(tmp_path)


@pytest.mark.parametrize("fault", ["missing", "html", "broken"])
def test_falls_back_on_the_next_mirror(tmp_path, point_at, fault):
    point_at(fault, "good")
    assert_fetches(tmp_path)
    assert files.listing(tmp_path) == DOWNLOADED


@pytest.mark.parametrize(
    ("behaviour", "cause"),
    [
        ("missing", "404"),
        ("html", "checksum"),
        ("broken", "IncompleteRead"),
        ("stalled", "timed out"),
    ],
)
def test_failure_leaves_nothing_behind(tmp_path, point_at, monkeypatch, behaviour, cause):
    point_at(behaviour)
    with monkeypatch.context() as patch:
        if behaviour == "stalled":
            shorten_timeouts(patch, 0.1)
        with pytest.raises(OSError, match=f"Could not download {IMAGES} .*{cause}"):
            fetch_mnist(subset="test", data_home=tmp_path)
    assert files.listing(tmp_path) == []
    point_at("good")
    assert_fetches(tmp_path)


@pytest.mark.parametrize("behaviour", ["busy", "silent", "cut", "paused"])
def test_a_passing_fault_is_retried_and_resumed(tmp_path, server, point_at, monkeypatch, behaviour):
    shorten_timeouts(monkeypatch, 0.5)
    server.files[IMAGES] = files.noisy_images(10**6)
    files.write(tmp_path / "mnist", {LABELS: server.files[LABELS]})
    point_at(behaviour)
    fetch_mnist(subset="test", data_home=tmp_path)
    assert (tmp_path / "mnist" / IMAGES).read_bytes() == server.files[IMAGES]
    assert len(server.starts) == 2
    assert (server.starts[1] > 0.85e6) == (behaviour in ("cut", "paused"))


def test_a_host_that_cannot_be_trusted_names_another_source(tmp_path, server, point_at):
    server.files["usps.t.bz2"] = files.usps_text()
    point_at("good", url=server.url.replace("http", "https"))  # The handshake fails.
    with pytest.raises(OSError, match=r'SSL.*source="huggingface"'):
        fetch_usps(subset="test", data_home=tmp_path)


def test_two_downloads_at_once(tmp_path, server, point_at):
    point_at("paired")
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(assert_fetches, [tmp_path, tmp_path]))
    assert server.requests.count(IMAGES) == 2
    assert files.listing(tmp_path) == DOWNLOADED


def test_no_network_says_which_files_to_put_where(tmp_path, point_at):
    with socket.socket() as not_listening:
        not_listening.bind(("127.0.0.1", 0))
        point_at("good", url=f"http://127.0.0.1:{not_listening.getsockname()[1]}")
        with pytest.raises(OSError, match="Could not download") as caught:
            fetch_mnist(subset="test", data_home=tmp_path)
    advice = str(caught.value).partition("Put these files in ")[2]
    assert advice.startswith(str(tmp_path / "mnist"))
    assert IMAGES in advice
    assert LABELS in advice
    assert "\n" not in str(caught.value)


def test_download_if_missing_false_makes_no_request(tmp_path, server, point_at):
    point_at("good")
    with pytest.raises(FileNotFoundError, match="download_if_missing is False"):
        fetch_mnist(subset="test", data_home=tmp_path, download_if_missing=False)
    assert server.requests == []


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_downloads_are_as_readable_as_other_new_files(tmp_path, point_at):
    point_at("good")
    assert_fetches(tmp_path)
    (tmp_path / "other").touch()
    assert (tmp_path / "mnist" / IMAGES).stat().st_mode == (tmp_path / "other").stat().st_mode


def test_downloads_an_archive(tmp_path, server, point_at):
    content = files.zipped({files.ISOLET_TEST: ncompress.compress(files.isolet_text())})
    server.files["isolet.zip"] = content
    point_at("good")
    assert fetch_isolet(subset="test", data_home=tmp_path).data.shape == (1559, 617)
    assert files.listing(tmp_path) == ["isolet/isolet.zip"]
