"""One file from one address, through pauses, busy servers and cut connections."""

import os
import time
from http import HTTPStatus
from typing import IO

import requests
from tqdm import tqdm
from urllib3.util import Retry

# Seconds to connect, few so that a dead network is reported promptly; and between two reads.
TIMEOUT = (3.05, 60.0)
BACKOFF = 0.5  # Seconds before the second retry. The first is at once, and later ones double.
_MOST_FRUITLESS = 3  # Transfers in a row that bring nothing new.
_BUSY = (408, 429, 500, 502, 503, 504)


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
        farthest = fruitless = 0
        while (cut := _continue(session, url, file, bar)) is not None:
            fruitless = 0 if file.tell() > farthest else fruitless + 1
            farthest = max(farthest, file.tell())
            if fruitless == _MOST_FRUITLESS:
                raise cut
            time.sleep(BACKOFF * fruitless)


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


def _continue(session: requests.Session, url: str, file: IO[bytes], bar: tqdm) -> OSError | None:
    """Append what `file` lacks. If the connection fails part of the way, return why."""
    headers = {"Range": f"bytes={file.tell()}-"} if file.tell() else {}
    with session.get(url, headers=headers, stream=True, timeout=TIMEOUT) as response:
        response.raise_for_status()
        if response.status_code != HTTPStatus.PARTIAL_CONTENT:  # The server cannot resume.
            file.seek(0)
            file.truncate()
        length = response.headers.get("Content-Length", "")
        bar.reset(file.tell() + int(length) if length.isdigit() else None)
        bar.update(file.tell())
        try:
            for chunk in response.iter_content(2**14):
                bar.update(file.write(chunk))
        except requests.RequestException as error:
            return error
    return None
