import math
import sys

import pytest

from epipy._utils import cgroups

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the paths are those of Linux")


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Lay out the files of a machine, with its mounts as (root, folder, type, options)."""

    def lay_out(groups, mounts, files):
        lines = [
            f"33 32 0:30 {root} {tmp_path / folder} rw shared:9 - {kind} {kind} {options}"
            for root, folder, kind, options in mounts
        ]
        for name, text in {"cgroup": groups, "mountinfo": "\n".join(lines), **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text + "\n")
        return cgroups.memory_quota(), cgroups.cpu_quota()

    monkeypatch.setattr(cgroups, "_PROCESS", tmp_path)
    return lay_out


def test_a_slurm_step_has_the_limits_of_its_job(machine):
    files = {
        "fs/slurm/memory.max": "9000",
        "fs/slurm/job_7/memory.max": "4000",
        "fs/slurm/job_7/cpu.max": "250000 100000",
        "fs/slurm/job_7/step_0/memory.max": "max",
        "fs/slurm/job_7/step_0/cpu.max": "max 100000",
        "fs/slurm/job_8/memory.max": "10",
    }
    assert machine("0::/slurm/job_7/step_0", [("/", "fs", "cgroup2", "rw")], files) == (4000, 2.5)


def test_version_1_has_a_tree_for_each_controller(machine):
    mounts = [("/", "m", "cgroup", "rw,memory"), ("/", "c", "cgroup", "rw,cpu,cpuacct")]
    files = {
        "m/memory.limit_in_bytes": "9223372036854771712",
        "m/user/memory.limit_in_bytes": "5000",
        "c/cpu.cfs_quota_us": "-1",
        "c/cpu.cfs_period_us": "100000",
        "c/a:b/cpu.cfs_quota_us": "50000",
        "c/a:b/cpu.cfs_period_us": "100000",
    }
    groups = "5:cpuset:/x\n4:memory:/user/me\n3:cpu,cpuacct:/a:b\n0::/"
    assert machine(groups, mounts, files) == (5000, 0.5)


@pytest.mark.parametrize("group", ["/docker/f00", "/"])
def test_a_container_sees_only_its_own_group(machine, group):
    mounts = [("/docker/f00", "m", "cgroup", "rw,memory")]
    assert machine(f"4:memory:{group}", mounts, {"m/memory.limit_in_bytes": "77"}) == (77, math.inf)


def test_without_control_groups_there_is_no_limit(machine):
    assert cgroups.memory_quota() == cgroups.cpu_quota() == math.inf
    assert machine("nonsense", [("/", "fs", "tmpfs", "rw")], {}) == (math.inf, math.inf)
