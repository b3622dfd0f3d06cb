"""Runs these tests under each pinned set of frameworks. Arguments go to pytest.

PyTorch listens on every interface, so they run in a network namespace that has only loopback.

    python -m tests.frameworks [--older] PYTEST-ARGUMENTS

One Python has transformers 5 and Lightning, and the older has transformers 4. Both get hesrpt only
as `submit --torchrun` mounts it. Most tests stop and resize a training, and compare it with an
undisturbed one, or with the unchanged framework's.

The adapters replace private methods of the two Trainers for the length of a call. So run these
tests against each new release of either framework, by changing its pin in tests/nodes/rig/parts.py.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.nodes.rig import parts
from tests.study.command import hesrpt

HERE = Path(__file__).parent
ALONE = ("unshare", "--map-root-user", "--net", "sh", "-ec", 'ip link set lo up; exec "$@"', "sh")


def mount_runtime(folder):
    """Lays out the files as `submit --torchrun` mounts them. The tests get no other hesrpt."""
    submit = ("submit", "a", "--image", "i", "--torchrun", "--dry-run", "-o", "json", "--", "a.py")
    made = {item["kind"]: item for item in hesrpt(*submit).data["items"]}
    volumes = made["Job"]["spec"]["template"]["spec"]["volumes"]
    [mounted] = [each["configMap"] for each in volumes if each["name"] == "runtime"]
    for item in mounted["items"]:
        file = folder / item["path"]
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(made["ConfigMap"]["data"][item["key"]])


def run_alone(pins, *arguments):
    """Runs that set's Python with the mounted files, and returns its exit code."""
    python = parts.frameworks(pins)
    with tempfile.TemporaryDirectory() as folder:
        os.environ["KUBECONFIG"] = f"{folder}/none"
        mount_runtime(Path(folder, "runtime"))
        environment = {
            "PATH": f"{os.environ['PATH']}:/usr/sbin",
            "HOME": folder,
            "PYTHONPATH": f"{folder}/runtime:{HERE.parent.parent}",
            "HF_HUB_OFFLINE": "1",
            "OMP_NUM_THREADS": "1",
            "GLOO_SOCKET_IFNAME": "lo",
        }
        return subprocess.call([*ALONE, python, *arguments], env=environment)


def main(arguments):
    pytest = ("-m", "pytest", "--quiet", f"--confcutdir={HERE}", "-p", "no:cacheprovider")
    if arguments:
        older = arguments[0] == "--older"
        pins = parts.OLDER_FRAMEWORKS if older else parts.FRAMEWORKS
        return run_alone(pins, *pytest, *arguments[older:])
    return run_alone(parts.FRAMEWORKS, *pytest, HERE) or run_alone(
        parts.OLDER_FRAMEWORKS, *pytest, *sorted(HERE.glob("test_huggingface*.py"))
    )


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
