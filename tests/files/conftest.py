import pytest

from srda_kz._files import ReadOptions, read_file


@pytest.fixture
def read(tmp_path):
    """Save text or bytes under a name, and read that file."""

    def read(content, name="table.csv", target="kind", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_file(path, ReadOptions(target=target, **options))

    return read
