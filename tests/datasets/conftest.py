import os
import socket
import tempfile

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
