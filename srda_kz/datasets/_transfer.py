"""One file from one address, through pauses, busy servers and cut connections."""

import os
import re
import time
import zlib
from http import HTTPStatus
from pathlib import Path
from typing import IO
from urllib.parse import urlsplit

import requests
from tqdm import tqdm
from urllib3.exceptions import HTTPError
from urllib3.util import Retry

# Seconds to connect, few so that a dead network is reported promptly; and between two reads.
TIMEOUT = (3.05, 60.0)
BACKOFF = 0.5  # Seconds before the second retry. The first is at once, and later ones double.
_MOST_FRUITLESS = 3  # Transfers in a row that bring nothing new.
_BUSY = (408, 429, 500, 502, 503, 504)
_CHUNK_BYTES = 2**14  # The most that a cut connection loses.
_CONTENT_RANGE = re.compile(r"bytes (?:(?P<first>\d+)-\d+|\*)/(?:(?P<total>\d+)|\*)", re.IGNORECASE)
_GZIP_SIGNATURE = b"\x1f\x8b"
_GZIP_OR_ZLIB = 32 + zlib.MAX_WBITS  # Asks zlib to tell the two formats apart by their headers.


def transfer(url: str, output_file: str, registry: object) -> None:
    """A downloader for pooch, which then checks the digest."""
    # pooch's temporary file is private to its owner. A new one follows the umask, which lets
    # several users share a data home.
    os.remove(output_file)
    with (
        _session() as session,
        open(output_file, "wb") as file,
        tqdm(unit="B", unit_scale=True, ncols=79) as bar,
    ):
        download, farthest, fruitless = _Download(session, url, file, bar), 0, 0
        while (shortfall := download.request_the_rest()) is not None:
            fruitless = 0 if file.tell() > farthest else fruitless + 1
            farthest = max(farthest, file.tell())
            if fruitless == _MOST_FRUITLESS:
                raise shortfall
            time.sleep(BACKOFF * fruitless)
    if download.coding in ("gzip", "x-gzip", "deflate"):
        _undo_coding(Path(output_file), is_gzip_file=urlsplit(url).path.endswith((".gz", ".tgz")))


def _session() -> requests.Session:
    """It asks a busy or silent server again, but not one that it cannot reach or trust."""
    retry = Retry(
        total=4,
        connect=0,
        other=0,
        read=2,
        status_forcelist=_BUSY,
        backoff_factor=BACKOFF,
        raise_on_status=False,
        respect_retry_after_header=False,  # It may name hours, and there are other mirrors.
    )
    session = requests.Session()
    for scheme in ("http://", "https://"):
        session.mount(scheme, requests.adapters.HTTPAdapter(max_retries=retry))
    session.headers["Accept-Encoding"] = "identity"  # Ranges count the bytes as they are sent.
    return session


class _Download:
    """Collects the bytes as they are sent, since ranges count those (RFC 9110, section 14.1.2)."""

    def __init__(self, session: requests.Session, url: str, file: IO[bytes], bar: tqdm) -> None:
        self.session, self.url, self.file, self.bar = session, url, file, bar
        self.coding = "identity"  # The Content-Encoding of the bytes in the file.

    def request_the_rest(self) -> OSError | None:
        """Ask for what the file lacks. Return None once it is whole, or else the reason."""
        have = self.file.tell()
        headers = {"Range": f"bytes={have}-"} if have else {}
        with self.session.get(self.url, headers=headers, stream=True, timeout=TIMEOUT) as response:
            stated = _CONTENT_RANGE.fullmatch(response.headers.get("Content-Range", "").strip())
            total = int(stated["total"]) if stated and stated["total"] else None
            if have and response.status_code == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
                # Nothing is left to send. If the server gives no size, the digest will judge.
                return None if total in (None, have) else self._restart("the file changed in size")
            response.raise_for_status()

            # A server may send any range, or ignore the request for one (section 15.3.7).
            is_partial = response.status_code == HTTPStatus.PARTIAL_CONTENT
            first = 0
            if is_partial:
                first = int(stated["first"]) if stated and stated["first"] else have
            coding = response.headers.get("Content-Encoding", "identity").lower()
            if first > have or (first and coding != self.coding):
                return self._restart("the server sent a part that does not continue the file")
            self.coding = coding
            if (cut := self._receive(response, first, total)) is not None:
                return cut
        if is_partial and stated and self.file.tell() != total:
            return OSError("the server sent only a part of the file")
        return None

    def _receive(
        self, response: requests.Response, first: int, total: int | None
    ) -> OSError | None:
        self.file.seek(first)
        self.file.truncate()
        length = response.headers.get("Content-Length", "")
        self.bar.reset(total or (first + int(length) if length.isdigit() else None))
        self.bar.update(first)
        try:
            for chunk in response.raw.stream(_CHUNK_BYTES, decode_content=False):
                self.bar.update(self.file.write(chunk))
        except HTTPError as error:
            cut = OSError(str(error))
            cut.__cause__ = error
            return cut
        return None

    def _restart(self, reason: str) -> OSError:
        self.file.seek(0)
        self.file.truncate()
        return OSError(reason)


def _undo_coding(path: Path, is_gzip_file: bool) -> None:
    """Unpack what a server packed for the way.

    Many servers also announce a .gz file as packed by them. It was so only if, unpacked, it still
    is a .gz file.
    """
    unpacked_path = path.with_name(f"{path.name}.unpacked")
    try:
        with path.open("rb") as packed, unpacked_path.open("w+b") as unpacked:
            decoder = zlib.decompressobj(_GZIP_OR_ZLIB)
            start = decoder.decompress(packed.read(_CHUNK_BYTES))
            if is_gzip_file and not start.startswith(_GZIP_SIGNATURE):
                return
            unpacked.write(start)
            while chunk := packed.read(_CHUNK_BYTES):
                unpacked.write(decoder.decompress(chunk))
        unpacked_path.replace(path)
    except zlib.error:
        return  # The bytes are not packed as announced, so the digest will judge them as they are.
    finally:
        unpacked_path.unlink(missing_ok=True)
