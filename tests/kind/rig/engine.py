"""What runs in the rig's namespaces: it confines itself, starts dockerd, and runs the command.

Every mount here is private to those namespaces. The machine's disk, /sys and /proc/sys are
read-only there, and the network has only loopback. `runc-confined` keeps containers to the same.
"""

import os
import socket
import stat
import subprocess
import sys
from pathlib import Path

import yaml

from tests.e2e.rig.binaries import ROOT, binaries
from tests.e2e.rig.processes import Process
from tests.e2e.rig.waiting import until
from tests.kind.rig import images, parts
from tests.nodes.rig import parts as shared
from tests.nodes.rig.boot import mount_cgroups, mount_private_files, run

_HARMLESS_DEVICES = ("null", "zero", "full", "random", "urandom", "tty")


def mount_harmless_devices():
    """A privileged container is given every device in the engine's /dev."""
    numbers = {name: Path("/dev", name).stat().st_rdev for name in _HARMLESS_DEVICES}
    run("mount", "-t", "tmpfs", "-o", "mode=755", "tmpfs", "/dev")
    for name, number in numbers.items():
        os.mknod(f"/dev/{name}", stat.S_IFCHR, number)
        Path("/dev", name).chmod(0o666)
    run("mount", "--mkdir", "-t", "devpts", "-o", "newinstance,ptmxmode=666", "devpts", "/dev/pts")
    run("mount", "--mkdir", "-t", "tmpfs", "tmpfs", "/dev/shm")
    links = {"ptmx": "pts/ptmx", "fd": "/proc/self/fd"}
    for name, target in (links | {"stdin": "fd/0", "stdout": "fd/1", "stderr": "fd/2"}).items():
        Path("/dev", name).symlink_to(target)


def protect_the_disk(folder):
    """Only `folder` stays writable, and what dockerd writes elsewhere lands in it."""
    run("mount", "--bind", folder, folder)
    os.chdir(folder)
    run("mount", "-o", "remount,bind,ro", "/")
    for name in ("etc", "usr", "opt"):
        upper, work = folder / "overlays" / name, folder / "overlays" / f"{name}-work"
        upper.mkdir(parents=True)
        work.mkdir()
        layers = f"lowerdir=/{name},upperdir={upper},workdir={work}"
        run("mount", "-t", "overlay", "-o", layers, "overlay", f"/{name}")
    (folder / "build").mkdir()
    run("mount", "--bind", folder / "build", ROOT / "build")


def write_cluster_config(file):
    """The project's cluster, on the stand-in node image. KIND_WORKERS makes it smaller."""
    config = yaml.safe_load((ROOT / "deploy" / "kind.yaml").read_text())
    if workers := os.environ.get("KIND_WORKERS"):
        del config["nodes"][1 + int(workers) :]
    for node in config["nodes"]:
        node["image"] = images.NODE
    file.write_text(yaml.safe_dump(config))
    return file


def start_dockerd(log):
    runtime = f"--add-runtime=confined={images.FILES / 'runc-confined'}"
    flags = ("--storage-driver=overlay2", "--exec-opt=native.cgroupdriver=cgroupfs")
    offline = ("--dns=127.0.0.1", "--oom-score-adjust=0")
    dockerd = Process(["dockerd", runtime, "--default-runtime=confined", *flags, *offline], log)
    until(lambda: "API listen on" in dockerd.log() or not dockerd.is_running(), 120, "dockerd")
    assert dockerd.is_running(), dockerd.log()


def main(folder, *command):
    folder = Path(folder)
    # The cache is asked for its folders now, since it takes a lock, which is a write.
    programs, docker = parts.kubernetes(), parts.docker() / "usr"
    tools = (parts.kind(), programs / "kubectl", binaries() / "helm", docker / "bin" / "docker")
    filesystems = (parts.node_filesystem(), shared.base_filesystem())
    libraries = {"torch": shared.pytorch(), "wheels": shared.wheels()}
    etcd = binaries() / "etcd"

    socket.sethostname("engine")
    run("ip", "link", "set", "lo", "up")
    mount_harmless_devices()
    protect_the_disk(folder)
    mount_cgroups()
    mount_private_files()
    Path("/etc/resolv.conf").unlink(missing_ok=True)
    Path("/etc/resolv.conf").write_text("nameserver 127.0.0.1\n")
    for name, source in libraries.items():
        run("mount", "--mkdir", "--bind", "-o", "ro", source, images.LIBRARIES / name)

    for name in ("bin", "home"):
        (folder / name).mkdir()
    for tool in tools:
        (folder / "bin" / tool.name).symlink_to(tool)
    del os.environ["PYTHONPATH"]
    os.environ |= {
        "PATH": f"{folder}/bin:{docker}/sbin:{docker}/bin:{os.environ['PATH']}",
        "HOME": str(folder / "home"),
        "TMPDIR": "/var/tmp",
        "LANG": "C.UTF-8",
        "KIND_CONFIG": str(write_cluster_config(folder / "kind.yaml")),
    }
    start_dockerd(folder / "dockerd.log")
    print("Building stand-ins for kind's node image and for python:3.11-slim.", flush=True)
    images.build_node(filesystems[0], programs, etcd)
    images.build_python(filesystems[1])
    return subprocess.call(command, cwd=ROOT)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
