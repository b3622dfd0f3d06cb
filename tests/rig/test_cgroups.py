"""The node rig's handling of cgroup v2, on plain files: no test machine has it."""

import pytest

from tests.nodes.rig.cgroups import Cgroups


@pytest.fixture
def own(tmp_path):
    folder = tmp_path / "user.slice" / "run.scope"
    folder.mkdir(parents=True)
    (tmp_path / "cgroup.controllers").touch()
    (tmp_path / "membership").write_text("0::/user.slice/run.scope\n")
    (folder / "cgroup.procs").write_text("11\n12\n")
    (folder / "cgroup.subtree_control").touch()
    return folder


def test_the_caller_steps_aside_and_nodes_go_below_its_cgroup(own, tmp_path):
    (own / "cgroup.controllers").write_text("cpuset cpu io memory pids")

    [procs] = Cgroups(tmp_path, tmp_path / "membership").new("node")

    [moved] = own.glob("*-caller/cgroup.procs")
    assert (moved.read_text(), procs.parent.parent) == ("11\n12\n", own)
    assert (own / "cgroup.subtree_control").read_text() == "+cpu +cpuset +memory +pids"


def test_missing_controllers_are_named_with_the_remedy(own, tmp_path):
    (own / "cgroup.controllers").write_text("memory pids")

    with pytest.raises(SystemExit, match=r"cpu, cpuset\. .*Delegate=yes"):
        Cgroups(tmp_path, tmp_path / "membership")
