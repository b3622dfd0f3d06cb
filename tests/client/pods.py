"""Does with a submitted pod what a kubelet would, in a folder and with this machine's shells."""

import base64
import os
import re
import shutil
import subprocess

import pytest

_FIELDS = {"metadata.name": "pod", "metadata.labels['batch.kubernetes.io/controller-uid']": "uid"}

SHELLS = [
    "sh",
    pytest.param(
        "busybox", marks=pytest.mark.skipif(not shutil.which("busybox"), reason="needs busybox")
    ),
]


def expanded(text, variables):
    """As Kubernetes expands a command or a variable."""
    return re.sub(
        r"\$\$|\$\(([^)]*)\)", lambda it: variables.get(it[1], it[0]) if it[1] else "$", text
    )


def start(spec, root, shell="sh", secrets=(), *, pod="pod", uid="uid", **variables):
    """Each path that the pod mounts is that same path below `root`."""
    [container] = spec["containers"]
    paths = [each["mountPath"] for each in container.get("volumeMounts", ())]
    moved = re.compile("|".join(map(re.escape, sorted({*paths, "/dev/shm"}, key=len)[::-1])))
    for path in {*paths, "/dev/shm"}:
        (root / path[1:]).mkdir(parents=True, exist_ok=True)
    for secret in secrets:
        for key, data in secret["data"].items():
            (root / "opt/hesrpt-workdir" / key).write_bytes(base64.b64decode(data))

    def as_here(text):
        return moved.sub(lambda it: f"{root}{it[0]}", expanded(text, variables))

    for each in container.get("env", ()):
        field = each.get("valueFrom", {}).get("fieldRef", {}).get("fieldPath")
        own = {"pod": pod, "uid": uid}[_FIELDS[field]] if field else as_here(each["value"])
        variables[each["name"]] = own
    search_path = os.environ["PATH"]
    if shell == "busybox":
        search_path = root / "bin"
        if not search_path.exists():
            search_path.mkdir()
            subprocess.run(["busybox", "--install", "-s", search_path], check=True)
    return subprocess.Popen(
        list(map(as_here, container["command"])),
        cwd=root / container.get("workingDir", "/")[1:],
        env={"PATH": str(search_path)} | variables,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    )


def run(*arguments, **options):
    """The exit code, and the pod's log."""
    process = start(*arguments, **options)
    log = process.communicate()[0]
    return process.returncode, os.fsdecode(log)


def pod_spec(server, job):
    return server.objects[f"ml/jobs/{job}"]["spec"]["template"]["spec"]


def secrets_in(server):
    return [each for each in server.objects.values() if each["kind"] == "Secret"]
