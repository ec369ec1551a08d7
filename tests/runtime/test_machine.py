import os
from types import SimpleNamespace

import pytest

from weibull_jax.runtime import machine


@pytest.fixture
def pinned(monkeypatch):
    """Pretend to have 16 cores, and collect the masks that are set."""
    masks = []
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(16)), raising=False)
    monkeypatch.setattr(os, "sched_setaffinity", lambda _, cores: masks.append(cores), raising=False)
    return masks


@pytest.mark.parametrize(
    ("groups", "files", "cores"),
    [
        ("0::/", {"cpu.max": "250000 100000\n"}, 3),
        ("0::/", {"cpu.max": "max 100000\n"}, 16),
        ("0::/", {"cpu.max": "6400000 100000\n"}, 16),
        ("0::/pod/job", {"pod/cpu.max": "200000 100000\n", "pod/job/cpu.max": "max 100000\n"}, 2),
        ("3:cpuset:/\n2:cpu,cpuacct:/host/path", {"cpu/cpu.cfs_quota_us": "50000\n"}, 1),
        ("2:cpu,cpuacct:/job\n0::/", {"cpu,cpuacct/job/cpu.cfs_quota_us": "400000\n"}, 4),
        ("1:cpu:/", {"cpu/cpu.cfs_quota_us": "-1\n"}, 16),
        ("", {}, 16),
    ],
)
def test_cores_follow_the_quota(tmp_path, pinned, groups, files, cores):
    periods = {name.replace("quota", "period"): "100000\n" for name in files if "quota" in name}
    texts = {f"sys/fs/cgroup/{name}": text for name, text in (files | periods).items()}
    for name, text in (texts | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert machine.usable_cores(tmp_path) == cores


def test_each_worker_gets_one_gpu_and_those_that_share_split_its_memory(monkeypatch, pinned):
    monkeypatch.setattr(machine, "usable_cores", lambda: 6)
    seen = []
    for name in range(3):
        monkeypatch.setattr(os, "environ", {"CUDA_VISIBLE_DEVICES": "2, 5"})
        machine.take_share(SimpleNamespace(name=name), 3, machine.visible_gpus())
        seen.append(os.environ)
    monkeypatch.undo()
    shared = {"XLA_PYTHON_CLIENT_PREALLOCATE": "false", "XLA_PYTHON_CLIENT_MEM_FRACTION": "0.375"}
    assert seen[0] == seen[2] == {"CUDA_VISIBLE_DEVICES": "2"} | shared
    assert seen[1] == {"CUDA_VISIBLE_DEVICES": "5"}
    assert pinned == [[0, 3], [1, 4], [2, 5]]
