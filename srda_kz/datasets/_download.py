"""Find a data set's files in the data home, and download those that are missing."""

import os
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pooch

from srda_kz.datasets._transfer import transfer

StrPath = str | os.PathLike[str]


def resolve_data_home(data_home: StrPath | None) -> Path:
    """Return `data_home`, else SRDA_KZ_DATA, else the user's cache folder, creating nothing."""
    if data_home is None:
        data_home = os.environ.get("SRDA_KZ_DATA") or pooch.os_cache("srda_kz")
    return Path(data_home).expanduser()


class DownloadError(OSError):
    """No mirror gave a file."""


@dataclass(frozen=True)
class RemoteFile:
    """A published file, its ``algorithm:digest``, and the addresses of folders that hold it."""

    name: str
    checksum: str
    mirrors: tuple[str, ...]


@dataclass(frozen=True)
class Folder:
    """One data set's folder in the data home."""

    path: Path
    download_if_missing: bool

    def find(self, name: str) -> Path | None:
        """Return the file `name`, or the copy of it that a user or a browser has unpacked."""
        packed = self.path / name
        candidates = [packed]
        if packed.suffix in (".gz", ".bz2", ".Z"):
            candidates.append(packed.with_suffix(""))
        return next((path for path in candidates if path.is_file()), None)

    def require(self, files: Sequence[RemoteFile]) -> list[Path]:
        """Return the paths of `files`, after downloading the missing ones.

        Files already present are not checksummed, since good copies are often compressed
        again. Their readers check their structure.
        """
        try:
            return [self.find(file.name) or self._download(file) for file in files]
        except OSError as error:
            missing = [file for file in files if not self.find(file.name)]
            addresses = ", ".join(file.mirrors[0] + file.name for file in missing)
            kind = DownloadError if self.download_if_missing else FileNotFoundError
            raise kind(f"{error}. Put these files in {self.path}: {addresses}") from error

    def _download(self, file: RemoteFile) -> Path:
        if not self.download_if_missing:
            raise OSError(f"{file.name} is missing and download_if_missing is False")
        try:
            ensure_writable(self.path)
        except OSError as error:
            raise OSError(
                f"{file.name} is missing and its folder cannot be written ({error.strerror})"
            ) from error

        failures = []
        for mirror in file.mirrors:
            try:
                # pooch gives the file its name only once the checksum holds, so neither a
                # broken transfer nor a concurrent one can leave a bad file behind.
                pooch.retrieve(
                    mirror + file.name,
                    file.checksum,
                    fname=file.name,
                    path=self.path,
                    downloader=transfer,
                )
            except (OSError, ValueError) as error:
                failures.append(f"{mirror}: {_explain(error)}")
            else:
                return self.path / file.name
        raise OSError(f"Could not download {file.name} ({'; '.join(failures)})")


def ensure_writable(folder: Path) -> None:
    """Create `folder`, and raise OSError unless a file can be made in it."""
    folder.mkdir(parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=folder).close()


def _explain(error: BaseException) -> str:
    """Reduce the nested exceptions of a failed transfer to their root cause."""
    if not isinstance(error, OSError) and "hash" in str(error):
        return "the file it sent has the wrong checksum"
    while cause := error.__cause__ or error.__context__:
        error = cause
    return str(error)
