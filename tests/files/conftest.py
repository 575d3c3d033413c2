import sys
from types import SimpleNamespace

import pytest

from tests.cli.running import cli
from tests.files.reading import read_path

__all__ = ["cli"]


@pytest.fixture
def read(tmp_path):
    """Save text or bytes under a name, and read that file."""

    def read(content, name="table.csv", target="kind", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_path(path, target=target, **options)

    return read


@pytest.fixture
def hide_polars(monkeypatch):
    """From the call on, importing Polars fails as it does in a plain install."""

    def find_spec(name, *_):
        if name == "polars":
            raise ModuleNotFoundError("No module named 'polars'", name=name)

    def hide_polars():
        monkeypatch.delitem(sys.modules, "polars", raising=False)
        finder = SimpleNamespace(find_spec=find_spec)
        monkeypatch.setattr(sys, "meta_path", [finder, *sys.meta_path])

    return hide_polars
