"""What a privileged container could change on the machine, and the rig must leave alone."""

import os
import re
import socket
import subprocess
from collections import Counter
from pathlib import Path

from tests.nodes.rig.cgroups import MOUNT

# These are readings, which the kernel changes by itself, and not settings.
_READINGS = re.compile(
    r"fs\.((dentry|inode|file)-(state|nr)|aio-nr|quota)"
    r"|kernel\.(random|ns_last_pid|pty\.nr|perf_event_max_sample_rate)"
    r"|net\.netfilter\.nf_conntrack_count"
)
_MADE_BY_DOCKER = (
    "lib/modules",
    "etc/docker",
    "opt/containerd",
    "var/lib/docker",
    "run/docker*",
)


def state():
    """One line for each fact."""
    sysctls = subprocess.run(["sysctl", "--all"], capture_output=True, text=True).stdout
    cgroup_settings = (*MOUNT.glob("*/release_agent"), *MOUNT.glob("*/cgroup.subtree_control"))
    files = ("dev/*", "sys/module/*", *_MADE_BY_DOCKER)
    return [
        *(f"sysctl {line}" for line in sysctls.splitlines() if not _READINGS.match(line)),
        *(f"mount {line.split(maxsplit=3)[3]}" for line in _lines("/proc/self/mountinfo")),
        *(f"controller {line.split()[:2]}" for line in _lines("/proc/cgroups")),
        *(f"{file} holds {file.read_text()!r}" for file in cgroup_settings),
        *(f"cgroup {folder}" for folder in MOUNT.glob(f"**/hesrpt-{os.getpid()}-*")),
        *(f"file {file}" for pattern in files for file in Path("/").glob(pattern)),
        *(f"interface {name}" for _, name in socket.if_nameindex()),
        f"hostname {socket.gethostname()}",
    ]


def changes(before, after):
    gone, new = Counter(before) - Counter(after), Counter(after) - Counter(before)
    return [*(f"- {fact}" for fact in gone), *(f"+ {fact}" for fact in new)]


def _lines(file):
    return Path(file).read_text().splitlines()
