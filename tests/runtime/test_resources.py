"""Limits come from the options, the cgroups and Slurm, and impossible ones are refused with a remedy."""

import os
import re

import pytest

from obikmer.errors import UsageError
from obikmer.runtime import resources
from obikmer.runtime.resources import local_resources, parse_size


@pytest.fixture(autouse=True)
def cgroups(tmp_path, monkeypatch):
    """A machine of 16 cores, whose cgroup files the test writes."""
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    monkeypatch.setattr(resources, "_CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(resources, "_OWN_CGROUPS", tmp_path / "own")

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)

    return write


@pytest.mark.parametrize(
    ("text", "size"),
    [("2G", 2 * 10**9), ("1.5 gb", 15 * 10**8), ("2GiB", 2 << 30), ("800M", 8 * 10**8), (123, 123)],
)
def test_sizes_are_read(text, size):
    assert parse_size(text) == size


@pytest.mark.parametrize(
    "options",
    [
        {"memory": "lots"},
        {"memory": "-1G"},
        {"memory": 0},
        {"workers": 0},
        {"workers": 1.5},
        {"max_open_files": -3},
        {"threads": 2},
        {"scheduler": "a", "scheduler_file": "b"},
    ],
)
def test_impossible_options_are_refused(options):
    with pytest.raises(UsageError):
        local_resources(options)


def test_default_threads_shrink_to_fit_and_chosen_ones_do_not():
    assert local_resources({"memory": "1G"}, 200_000_000).threads == 3
    assert local_resources({"max_open_files": 60}).threads == 2
    with pytest.raises(UsageError, match="fewer --workers"):
        local_resources({"memory": "1G", "workers": 4}, 200_000_000)


@pytest.mark.parametrize("workers", [None, 7])
def test_the_least_budget_that_is_named_does_do(workers):
    with pytest.raises(UsageError) as raised:
        local_resources({"memory": "100M", "workers": workers}, 123_456_789)
    least = re.search(r"--memory ([\d.]+[MG])", str(raised.value))[1]
    assert local_resources({"memory": least, "workers": workers}, 123_456_789).task_memory < 125_000_000
    with pytest.raises(UsageError) as raised:
        local_resources({"max_open_files": 5, "workers": workers})
    local_resources(
        {"max_open_files": int(re.search(r"files (\d+)", str(raised.value))[1]), "workers": workers}
    )


def test_the_tightest_cgroup_on_the_way_up_sets_the_defaults(cgroups):
    cgroups(
        {
            "own": "0::/pod/job\n",
            "pod/memory.max": "900000000\n",
            "pod/job/memory.max": "max\n",
            "pod/cpu.max": "max 100000\n",
            "pod/job/cpu.max": "250000 100000\n",
        }
    )
    assert local_resources({})[:2] == (3, 900_000_000)
    assert local_resources({"memory": "5G"}).memory == 900_000_000


def test_version_1_cgroups_are_read(cgroups):
    cgroups(
        {
            "own": "4:memory:/job\n3:cpu,cpuacct:/job\n",
            "memory/job/memory.limit_in_bytes": "800000000\n",
            "cpu,cpuacct/cpu.cfs_quota_us": "-1\n",
            "cpu,cpuacct/cpu.cfs_period_us": "100000\n",
            "cpu,cpuacct/job/cpu.cfs_quota_us": "200000\n",
            "cpu,cpuacct/job/cpu.cfs_period_us": "100000\n",
        }
    )
    assert local_resources({})[:2] == (2, 800_000_000)


def test_slurm_sets_the_defaults(monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "4")
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "200")
    assert local_resources({})[:2] == (4, 800 << 20)
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "600")
    assert local_resources({}).memory == 600 << 20
