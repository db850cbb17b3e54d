"""How many jobs and threads a run gets, and how its passes are cut for them."""

from contextlib import nullcontext
from types import SimpleNamespace

import pytest

from ffsar_service.batch.cutting import part_counts
from ffsar_service.batch.jobs import crew, local
from ffsar_service.config import Settings, machine
from ffsar_service.errors import UserError

GB = 10**9


@pytest.mark.parametrize(
    ("given", "work_s", "memory_gb", "jobs", "threads"),
    [
        ({}, 7, 64, 1, Settings().threads),
        ({}, 9, 64, 4, 2),
        ({}, 1000, 64, 8, 1),
        ({}, 1000, 1.7, 4, 2),
        ({}, 1000, 0.5, 1, Settings().threads),
        ({"threads": 1}, 1000, 64, 1, 1),
        ({"threads": 3}, 1000, 64, 1, 3),
        ({"jobs": 1}, 1000, 64, 1, 1),
        ({"jobs": 3}, 1, 0.5, 3, 1),
        ({"jobs": 3, "threads": 2}, 1, 64, 3, 2),
    ],
)
def test_the_jobs_and_threads_on_eight_cores(monkeypatch, given, work_s, memory_gb, jobs, threads):
    monkeypatch.setattr(crew, "usable_cores", lambda: 8)
    monkeypatch.setattr(crew, "spare_memory_bytes", lambda: memory_gb * GB)
    monkeypatch.setattr(local, "local_processes", lambda count, _: nullcontext(count))
    with crew.Crew(Settings(**given)) as chosen:
        chosen.fit(work_s, 0.4 * GB)
        assert (chosen.executor or 1, chosen.jobs, chosen.threads) == (jobs, jobs, threads)


def test_more_jobs_than_the_memory_could_hold_are_refused_before_any_starts(monkeypatch):
    monkeypatch.setattr(crew, "spare_memory_bytes", lambda: 8 * GB)
    monkeypatch.setattr(local, "local_processes", lambda *_: pytest.fail("jobs were started"))
    with pytest.raises(UserError, match=r"200 jobs need over 20\.0 GB of memory, and 8\.0 GB are free"):
        crew.Crew(Settings(jobs=200)).__enter__()


def test_the_number_of_jobs_is_not_in_the_hash():
    assert Settings(jobs=7).values() == Settings().values()


#: The kernel's cgroup-v2.rst and scheduler/sched-bwc.rst give these formats.
LIMITS = {
    "a container": ("0::/", {"cpu.max": "250000 100000", "memory.max": 3 * GB}, 3, 3),
    "Slurm or systemd": (
        "0::/slurm/job_7/step_0",
        {
            "slurm/job_7/step_0/cpu.max": "max 100000",
            "slurm/job_7/step_0/memory.max": "max",
            "slurm/job_7/memory.max": 5 * GB,
            "slurm/cpu.max": "50000 100000",
            "slurm/memory.high": 4 * GB,
        },
        1,
        4,
    ),
    "version 1, with the host's names": (
        "4:memory:/docker/1f\n2:cpu,cpuacct:/docker/1f\n0::/",
        {
            "cpu,cpuacct/cpu.cfs_quota_us": 400000,
            "cpu,cpuacct/cpu.cfs_period_us": 100000,
            "memory/memory.limit_in_bytes": 6 * GB,
        },
        4,
        6,
    ),
    "version 1, with no limit": (
        "4:memory:/\n2:cpu:/",
        {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000, "memory/memory.limit_in_bytes": 2**63 - 4096},
        16,
        100,
    ),
}


@pytest.mark.parametrize(("groups", "files", "cores", "memory_gb"), LIMITS.values(), ids=LIMITS)
def test_the_limits_of_control_groups(tmp_path, monkeypatch, groups, files, cores, memory_gb):
    for name, contents in (files | {"own": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{contents}\n")
    monkeypatch.setattr(machine, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(machine, "_MOUNT", tmp_path)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(16), raising=False)
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(available=99 * GB))
    monkeypatch.setattr("psutil.Process.memory_info", lambda _: SimpleNamespace(rss=GB))
    assert (machine.usable_cores(), Settings().threads) == (cores, cores)
    assert machine.spare_memory_bytes() == (memory_gb - 1) * GB


@pytest.mark.parametrize(
    ("lengths_s", "jobs", "counts"),
    [
        ([40], 2, [2]),
        ([3000], 4, [12]),
        ([6], 64, [3]),
        ([40, 40], 2, [1, 1]),
        ([100, 100, 100], 2, [2, 2, 2]),
        ([30] * 1000, 64, [1] * 1000),
        ([3000, 10], 2, [12, 1]),
    ],
)
def test_passes_are_cut_only_as_the_jobs_need(lengths_s, jobs, counts):
    granule = SimpleNamespace(first=SimpleNamespace(burst_interval_s=0.01), source=SimpleNamespace(member=None))
    passes = [SimpleNamespace(length=100 * length_s, granules=[granule]) for length_s in lengths_s]
    assert part_counts(passes, jobs) == counts
