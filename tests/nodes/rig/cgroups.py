"""Cgroups for the nodes, below the caller's own, so that its limits still hold. v1 or v2."""

import os
import time
from contextlib import suppress
from pathlib import Path

MOUNT = Path("/sys/fs/cgroup")
_NEEDED_ON_V2 = ("cpu", "cpuset", "memory", "pids")


def version(mount=MOUNT):
    return 2 if (mount / "cgroup.controllers").exists() else 1


def hierarchies(membership):
    """Each hierarchy's mount options, and the cgroup there, from a /proc/PID/cgroup."""
    lines = (line.split(":", 2) for line in membership.splitlines())
    return {options: path.lstrip("/") for _, options, path in lines}


def folder_name(options):
    return options.removeprefix("name=") or "unified"


class Cgroups:
    def __init__(self, mount=MOUNT, membership=Path("/proc/self/cgroup")):
        self._prefix = f"hesrpt-{os.getpid()}"
        self._made = []
        self._moved_to = None
        own = hierarchies(membership.read_text())
        if version(mount) == 2:
            self._parents = [mount / own[""]]
            self._hand_down_controllers(self._parents[0])
        else:
            mounted = (each for each in own if (mount / folder_name(each)).is_dir())
            self._parents = [mount / folder_name(each) / own[each] for each in mounted]

    def new(self, name):
        """Returns the files into which a process writes its pid to join."""
        folders = [parent / f"{self._prefix}-{name}" for parent in self._parents]
        for folder in folders:
            folder.mkdir()
            self._made.append(folder)
            # On v1 a new cpuset is empty, and admits no process until it is filled.
            if (folder.parent / "cpuset.effective_cpus").exists():
                for file in ("cpuset.cpus", "cpuset.mems"):
                    (folder / file).write_text((folder.parent / file).read_text())
        return [folder / "cgroup.procs" for folder in folders]

    def remove(self):
        for folder in self._made:
            _remove_tree(folder)
        if self._moved_to:
            parent = self._moved_to.parent
            (parent / "cgroup.subtree_control").write_text(_switch("-", _NEEDED_ON_V2))
            _move_processes(self._moved_to, parent)
            _remove_tree(self._moved_to)

    def _hand_down_controllers(self, own):
        """On v2 a cgroup can give its children controllers only while it holds no process."""
        if set(_NEEDED_ON_V2) <= set((own / "cgroup.subtree_control").read_text().split()):
            return
        if missing := set(_NEEDED_ON_V2) - set((own / "cgroup.controllers").read_text().split()):
            raise SystemExit(
                f"{own} lacks the controllers {', '.join(sorted(missing))}. Run this under "
                "`systemd-run --scope --property Delegate=yes`."
            )
        self._moved_to = own / f"{self._prefix}-caller"
        self._moved_to.mkdir()
        _move_processes(own, self._moved_to)
        (own / "cgroup.subtree_control").write_text(_switch("+", _NEEDED_ON_V2))


def make_room_for_pods():
    """Inside a node on v2: leave its root cgroup, so that the kubelet can make children there."""
    (MOUNT / "system").mkdir()
    _move_processes(MOUNT, MOUNT / "system")
    available = (MOUNT / "cgroup.controllers").read_text().split()
    (MOUNT / "cgroup.subtree_control").write_text(_switch("+", available))


def _switch(sign, controllers):
    return " ".join(sign + each for each in controllers)


def _move_processes(source, target):
    for pid in (source / "cgroup.procs").read_text().split():
        with suppress(ProcessLookupError), (target / "cgroup.procs").open("a") as members:
            members.write(f"{pid}\n")


def _remove_tree(folder, patience=30):
    """A cgroup stays busy for a moment after its last process has been killed."""
    deadline = time.monotonic() + patience
    while folder.exists() and time.monotonic() < deadline:
        for path, _, _ in os.walk(folder, topdown=False):
            with suppress(OSError):
                Path(path).rmdir()
        time.sleep(0.05)
