"""Servers that answer a request for the rest of a file in any of the ways that HTTP allows."""

import gzip
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest

from srda_kz.datasets import _transfer

PLAIN = np.random.default_rng(0).bytes(200_000)
PACKED = gzip.compress(PLAIN)
STEP = 30_000


class Handler(BaseHTTPRequestHandler):
    """Cuts its first answer short, and then answers requests for a range as `server.rest` says."""

    def do_GET(self):
        body, server = self.server.body, self.server
        server.n_requests += 1
        if "Range" not in self.headers:
            is_cut = server.n_requests == 1 and server.first_cut is not None
            # One byte too many is promised, so that even a whole body looks cut.
            return self.answer(
                200, body[: server.first_cut if is_cut else None], len(body) + is_cut
            )
        asked = int(self.headers["Range"][6:-1])
        if asked >= len(body):
            return self.answer(416, b"", 0, f"*/{server.total or len(body)}")
        first, end = server.rest(asked, len(body))
        part = body[first:end]
        span = f"{first}-{first + len(part) - 1}/{server.total or len(body)}"
        return self.answer(206, part, len(part), span)

    def answer(self, status, body, length, span=None):
        self.send_response(status)
        self.send_header("Content-Length", str(length))
        if span:
            self.send_header("Content-Range", f"bytes {span}")
        if self.server.coding:
            self.send_header("Content-Encoding", self.server.coding)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *args):
        """Keep the test's output clean."""


@pytest.fixture
def fetch(tmp_path, monkeypatch):
    monkeypatch.setattr(_transfer, "BACKOFF", 0)

    def fetch(body, name="file", **behaviour):
        usual = {"first_cut": 70_000, "rest": lambda asked, size: (asked, size)}
        with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
            vars(server).update(usual | {"coding": None, "total": None} | behaviour)
            server.body, server.n_requests = body, 0
            threading.Thread(target=server.serve_forever, args=(0.01,)).start()
            (path := tmp_path / "draft").touch()
            try:
                _transfer.transfer(f"http://127.0.0.1:{server.server_port}/{name}", str(path), None)
            finally:
                server.shutdown()
        assert list(tmp_path.iterdir()) == [path]
        return path.read_bytes()

    return fetch


RANGES = {
    "shorter": {"rest": lambda asked, size: (asked, asked + STEP)},
    "shorter, of unknown size": {"rest": lambda asked, size: (asked, asked + STEP), "total": "*"},
    "earlier": {"rest": lambda asked, size: (asked - 5000, size)},
    "earlier and shorter": {"rest": lambda asked, size: (asked - 5000, asked + STEP)},
    "later": {"rest": lambda asked, size: (asked + 10, size)},
    "nothing left": {"first_cut": len(PLAIN)},
}


@pytest.mark.parametrize("behaviour", RANGES.values(), ids=RANGES)
def test_any_range_completes_the_file(fetch, behaviour):
    assert fetch(PLAIN, **behaviour) == PLAIN


def test_a_server_that_never_gets_further_is_given_up(fetch):
    with pytest.raises(OSError, match="only a part"):
        fetch(PLAIN, rest=lambda asked, size: (0, STEP))


@pytest.mark.parametrize("first_cut", [None, 70_000])
@pytest.mark.parametrize(
    ("name", "sent", "expected"),
    [("a.gz", PACKED, PACKED), ("a.gz", gzip.compress(PACKED), PACKED), ("a.txt", PACKED, PLAIN)],
    ids=["a .gz file as it is", "a .gz file packed again", "a plain file packed"],
)
def test_content_encoding_is_undone_only_if_the_server_applied_it(
    fetch, name, sent, expected, first_cut
):
    assert fetch(sent, name, coding="gzip", first_cut=first_cut) == expected
