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
