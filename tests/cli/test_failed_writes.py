"""A write that fails gets one line that names the file, and leaves the old file as it was."""

import errno
import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

resource = pytest.importorskip("resource")

SAVED = Path(__file__).parents[1] / "saved" / "model_file_2"
FIT = "fit iris.csv --target kind --alpha 1"
BENCHMARK = "benchmark iris.csv --target kind --alpha 1 --peers none --repeats 1"
WRITES = {
    "out/m": f"{FIT} --model out/m",
    "out/report.html": f"{FIT} --report out/report.html",
    "out/predicted.csv": "predict m rows.csv --output out/predicted.csv",
    "out/embedded.csv": "transform m rows.csv --output out/embedded.csv",
    "out/fits.csv": f"{BENCHMARK} --output out/fits.csv",
    "out/fits.json": f"{BENCHMARK} --output out/fits.json",
    "out/time_accuracy.png": f"{BENCHMARK} --plot out",
}
every_write = pytest.mark.parametrize(("name", "command"), WRITES.items(), ids=WRITES)


@pytest.fixture(autouse=True)
def folder(cli):
    Path("out").mkdir()
    shutil.copy(SAVED / "linear.model", "m")
    shutil.copy(SAVED / "rows.csv", "rows.csv")


@contextmanager
def largest_file(n_bytes):
    """As ``ulimit -f`` does."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (n_bytes, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def complaint(name, number):
    return f"srda-kz: error: {name}: not written: {os.strerror(number)}\n"


@every_write
@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # As Python does outside of tests.
def test_a_limit_on_the_size_of_files(cli, name, command):
    import matplotlib.font_manager  # noqa: F401  (it may write a cache of fonts)

    Path(name).write_text("old")
    with largest_file(100):
        errors = cli(command, 1)
    assert errors == complaint(name, errno.EFBIG)
    assert {str(path): path.read_text() for path in Path("out").iterdir()} == {name: "old"}


@pytest.mark.parametrize("name", ["out/m", "out/fits.csv"])
def test_a_disk_that_turns_out_to_be_full(cli, monkeypatch, name):
    def fail(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fail)
    assert cli(WRITES[name], 1) == complaint(name, errno.ENOSPC)
    assert not any(Path("out").iterdir())


@every_write
def test_a_folder_in_the_place_of_the_file(cli, name, command):
    Path(name).mkdir()
    assert name in cli(command, 1)
    assert cli.errors.count("\n") == 1


@pytest.mark.skipif(os.geteuid() == 0, reason="root may write anywhere")
@pytest.mark.parametrize("name", [name for name in WRITES if not name.endswith(".png")])
def test_no_permission(cli, name):
    Path(name).touch(0o444)
    assert f"{name} is read-only" in cli(WRITES[name], 1)
    Path("out").chmod(0o555)
    assert f"{name}: cannot write in the folder out" in cli(WRITES[name], 1)


def test_a_file_in_the_place_of_the_folder(cli):
    assert "--model m/m: cannot make the folder m" in cli(f"{FIT} --model m/m", 1)


@pytest.mark.exhaustive
@pytest.mark.parametrize("reader_has_left", [False, True])
def test_standard_output_that_cannot_be_written(reader_has_left):
    if reader_has_left:
        reader, output = os.pipe()
        os.close(reader)
    else:
        output = os.open("out/redirected.csv", os.O_WRONLY | os.O_CREAT)
    command = [sys.executable, "-B", "-m", "srda_kz", "predict", "m", "rows.csv"]
    with largest_file(100):
        done = subprocess.run(command, stdout=output, stderr=subprocess.PIPE, text=True)
    os.close(output)
    expected = "" if reader_has_left else complaint("standard output", errno.EFBIG)
    assert (done.returncode, done.stderr) == (1, expected)
