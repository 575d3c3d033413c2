"""Servers that answer a request for the rest of a file in any of the ways that HTTP allows."""

from http.server import BaseHTTPRequestHandler

import ncompress
import numpy as np
import pytest

from srda_kz import datasets
from tests.datasets import files
from tests.datasets.files import gz

GZ_NAME, ZIP_NAME = f"mnist/{files.IMAGES}", "isolet/isolet.zip"
GZ_FILE = files.noisy_images(200_000)
ZIP_FILE = files.zipped(
    {
        files.ISOLET_TEST: ncompress.compress(files.isolet_text()),
        "noise": np.random.default_rng(0).bytes(200_000),
    }
)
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
def download(tmp_path, start_server, redirect):
    """Fetch a data set whose file `name` is `published`, and return what the data home then has."""

    def download(name=GZ_NAME, published=GZ_FILE, **behaviour):
        usual = {"body": published, "first_cut": 70_000, "rest": lambda asked, size: (asked, size)}
        server = start_server(Handler)
        vars(server).update(usual | {"coding": None, "total": None, "n_requests": 0} | behaviour)
        folder, file = name.split("/")
        redirect([server.url], {file: published})
        labels = f"mnist/{files.LABELS}"
        files.write(tmp_path, {labels: files.mnist_files()[files.LABELS]})
        getattr(datasets, f"fetch_{folder}")(subset="test", data_home=tmp_path)
        assert files.listing(tmp_path) == [name, labels]
        return (tmp_path / name).read_bytes()

    return download


RANGES = {
    "shorter": {"rest": lambda asked, size: (asked, asked + STEP)},
    "shorter, of unknown size": {"rest": lambda asked, size: (asked, asked + STEP), "total": "*"},
    "earlier": {"rest": lambda asked, size: (asked - 5000, size)},
    "earlier and shorter": {"rest": lambda asked, size: (asked - 5000, asked + STEP)},
    "later": {"rest": lambda asked, size: (asked + 10, size)},
    "nothing left": {"first_cut": len(GZ_FILE)},
}


@pytest.mark.parametrize("behaviour", RANGES.values(), ids=RANGES)
def test_any_range_completes_the_file(download, behaviour):
    assert download(**behaviour) == GZ_FILE


def test_a_server_that_never_gets_further_is_given_up(download):
    with pytest.raises(OSError, match="only a part"):
        download(ZIP_NAME, ZIP_FILE, rest=lambda asked, size: (0, STEP))


@pytest.mark.parametrize("first_cut", [None, 70_000])
@pytest.mark.parametrize(
    ("name", "sent", "published"),
    [
        (GZ_NAME, GZ_FILE, GZ_FILE),
        (GZ_NAME, gz(GZ_FILE), GZ_FILE),
        (ZIP_NAME, gz(ZIP_FILE), ZIP_FILE),
    ],
    ids=["a .gz file as it is", "a .gz file packed again", "another file packed"],
)
def test_content_encoding_is_undone_only_if_the_server_applied_it(
    download, name, sent, published, first_cut
):
    assert download(name, published, body=sent, coding="gzip", first_cut=first_cut) == published
