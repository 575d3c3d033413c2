"""Where data sets are kept."""

import os
from pathlib import Path

import pooch

StrPath = str | os.PathLike[str]


def resolve_data_home(data_home: StrPath | None) -> Path:
    """Return `data_home`, else SRDA_KZ_DATA, else the user's cache folder, creating nothing."""
    if data_home is None:
        data_home = os.environ.get("SRDA_KZ_DATA") or pooch.os_cache("srda_kz")
    return Path(data_home).expanduser()
