import hashlib
import os
import socket
import tempfile
import threading
import time
from contextlib import ExitStack
from http.server import ThreadingHTTPServer

import pooch
import pytest

# Hugging Face reads this when it is imported.
os.environ["HF_HUB_OFFLINE"] = "1"


@pytest.fixture(autouse=True)
def loopback_only(monkeypatch):
    """Fail a test that looks up any host but this one, before anything is sent."""
    resolve = socket.getaddrinfo

    def guarded(host, *args, **kwargs):
        if host not in ("127.0.0.1", "localhost"):
            pytest.fail(f"The test tried to reach {host}")
        return resolve(host, *args, **kwargs)

    monkeypatch.setattr(socket, "getaddrinfo", guarded)
    monkeypatch.setenv("no_proxy", "*")


@pytest.fixture
def start_server(monkeypatch):
    """Start a local server with a given handler, and skip the client's pauses between retries."""
    monkeypatch.setattr(time, "sleep", lambda seconds: None)
    with ExitStack() as stack:

        def start(handler):
            server = stack.enter_context(ThreadingHTTPServer(("127.0.0.1", 0), handler))
            server.url = f"http://127.0.0.1:{server.server_port}"
            threading.Thread(target=server.serve_forever, args=(0.01,)).start()
            stack.callback(server.shutdown)
            return server

        yield start


@pytest.fixture
def redirect(monkeypatch):
    """Make pooch ask `urls` in place of a data set's mirrors, and expect the given `contents`.

    The last of `urls` stands in for all further mirrors.
    """
    retrieve = pooch.retrieve

    def redirect(urls, contents):
        stand_ins = {}

        def retrieve_locally(url, known_hash, **options):
            mirror, _, name = url.rpartition("/")
            local = stand_ins.setdefault(mirror, urls[min(len(stand_ins), len(urls) - 1)])
            digest = hashlib.sha256(contents[name]).hexdigest()
            return retrieve(f"{local}/{name}", digest, **options)

        monkeypatch.setattr(pooch, "retrieve", retrieve_locally)

    return redirect


@pytest.fixture
def make_read_only(monkeypatch):
    """Refuse new files in any folder, as permissions cannot do for root."""

    def refuse(*args, **kwargs):
        raise PermissionError(13, "Permission denied")

    return lambda: monkeypatch.setattr(tempfile, "TemporaryFile", refuse)


@pytest.fixture
def real_home(real_data):
    """Return the real data home, or skip if it lacks a data set's folder."""

    def having(folder):
        if not (real_data / folder).is_dir():
            pytest.skip(f"SRDA_KZ_DATA has no {folder}/")
        return real_data

    return having
