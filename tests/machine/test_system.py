"""Systems that the tests may not be running on: another BLAS, a control group, Python 3.11."""

import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from srda_kz._common import cached_property
from srda_kz._matrices import machine


class OpenMPBlas(threading.local):
    internal_api, threading_layer, num_threads = "openblas", "openmp", 8

    def set_num_threads(self, count):
        self.num_threads = count


def test_a_count_that_is_a_threads_own(monkeypatch):
    library, both_inside = OpenMPBlas(), threading.Barrier(2)
    machine._limits(), machine._no_libraries()
    monkeypatch.setattr(machine, "_blas", lambda: SimpleNamespace(lib_controllers=[library]))

    def fit(own, wanted):
        library.set_num_threads(own)
        with machine.limit_blas(wanted):
            both_inside.wait(10)
            during = library.num_threads
            both_inside.wait(10)
        return during, library.num_threads

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(fit, (3, 6), (4, 2))) == [(3, 3), (2, 6)]


def test_cached_attributes_of_two_objects_share_no_lock():
    both_inside = threading.Barrier(2)

    class Lazy:
        @cached_property
        def place(self):
            return both_inside.wait(10)

    with ThreadPoolExecutor(2) as pool:
        assert set(pool.map(lambda each: each.place, [Lazy(), Lazy()])) == {0, 1}


@pytest.mark.parametrize(
    ("line", "mount", "name"),
    [("0::", "", "memory.max"), ("4:cpu,memory:", "memory", "memory.limit_in_bytes")],
)
def test_the_least_limit_along_the_cgroup_path(tmp_path, line, mount, name):
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/self/cgroup").write_text(f"3:pids:/other\n{line}/slurm/job:7/step\n")
    limits = {"": 9000, "slurm": "max", "slurm/job:7": 500, "slurm/job:7/step": 800, "other": 1}
    for level, limit in limits.items():
        (folder := tmp_path / "sys/fs/cgroup" / mount / level).mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(f"{limit}\n")
    assert min(machine._cgroup_limits(tmp_path)) == 500
