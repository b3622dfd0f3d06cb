"""A researcher's day, with only the role `edit` and in a restricted namespace."""

import json
import re
import subprocess
import sys
import threading

import pytest

from hesrpt.backends.kube.client.times import parse_time
from tests.e2e.rig import objects
from tests.e2e.rig.binaries import ROOT
from tests.e2e.rig.shell import shell_with_role
from tests.e2e.rig.waiting import becomes, until

# It waits for the file `go`, which the test makes through `exec`. One run fails the first time.
TRAIN = """
import pathlib, sys, time
from lib.version import VERSION

saved, run = pathlib.Path("/checkpoints/saved"), " ".join(sys.argv[1:])
print("resumed" if saved.exists() else "began", run, VERSION, flush=True)
is_first = not saved.exists()
saved.touch()
if run == "--lr 0.01 --seed 1" and is_first:
    sys.exit("the loss is NaN")
while run == "--lr 0.1 --seed 1" and not pathlib.Path("go").exists():
    time.sleep(0.2)
"""
# The kubelet reports the end of a pod about 2 s late, which would be over 5% of short runs.
TIMED = """
import pathlib, sys, time

saved = pathlib.Path("/checkpoints/saved")
is_brief, is_first = sys.argv[2::2] == ["0.01", "1"], not saved.exists()
saved.touch()
time.sleep(10 if is_brief else 130)
sys.exit(is_brief and is_first)
"""
ELASTIC = """
import os, pathlib
import hesrpt.elastic
from lib.version import VERSION

print("torchrun ran", VERSION, "as rank", os.environ["RANK"], "in", pathlib.Path.cwd())
"""


@pytest.fixture
def script():
    page = (ROOT / "docs" / "python.md").read_text()
    text = re.search(r"```python\n(.*?)```", page, re.S)[1]
    assert len(text.splitlines()) < 20
    return text


@pytest.fixture
def user(team, tmp_path):
    team.kubectl("label", "ns", team.namespace, "pod-security.kubernetes.io/enforce=restricted")
    team.create(objects.pool("tutorial", slot={"cpu": "400m"}))
    team.shell("kubectl apply -f manifests/tutorial/checkpoints.yaml")
    shell = shell_with_role(team, tmp_path, "edit")
    shell.environment |= {name: team.environment[name] for name in ("PATH", "HOME")}
    return shell


def seconds_of(pod):
    """From when the kubelet took the pod until its program ended."""
    ended = pod["status"]["containerStatuses"][0]["state"]["terminated"]["finishedAt"]
    return parse_time(ended) - parse_time(pod["status"]["startTime"])


def test_usage_agrees_with_the_pods_of_the_manuals_sweep(team, user, script, tmp_path):
    (code := tmp_path / "code").mkdir()
    (code / "train.py").write_text(TIMED)
    seconds = {}

    def follow():
        """The rerun deletes the failed pod, so a watch has to catch its times."""
        for event in team.api.watch(team.path("v1", "Pod"), "0"):
            pod = event["object"]
            has_ended = pod["status"]["phase"] in ("Succeeded", "Failed")
            if has_ended and "job-name" in pod["metadata"].get("labels", {}):
                seconds.setdefault(pod["metadata"]["uid"], seconds_of(pod))
            if len(seconds) == 5:
                return

    threading.Thread(target=follow, daemon=True).start()
    command = [sys.executable, "-c", script]
    printed = subprocess.check_output(command, cwd=code, env=user.environment, timeout=300)
    user("cancel", "--family=tune")

    total = user.json("usage", "--since=1h")["total"]
    print(f"usage has {total['slot_hours'] * 3600:.1f} s, and the pods {sum(seconds.values())} s")
    assert (len(seconds), total["jobs"], total["succeeded"], total["failed"]) == (5, 5, 4, 1)
    assert total["slot_hours"] * 3600 == pytest.approx(sum(seconds.values()), rel=0.05)
    assert float(printed.split()[-2]) == pytest.approx(total["slot_hours"], rel=1e-3)


def test_the_manuals_sweep_of_local_code_with_exec_a_pause_and_a_rerun(
    team, user, script, tmp_path
):
    code = tmp_path / "code"
    (code / "lib").mkdir(parents=True)
    files = {"train.py": TRAIN, "elastic_train.py": ELASTIC, "lib/version.py": "VERSION = 'v1'"}
    for name, text in (files | {".gitignore": "*.pt", "big.pt": "", ".env": "KEY=1"}).items():
        (code / name).write_text(text)

    def log_of(name):
        return user("logs", name)

    with subprocess.Popen(
        [sys.executable, "-c", script], cwd=code, env=user.environment, stdout=subprocess.PIPE
    ) as sweep:
        try:
            until(lambda: team.pods_of("tune-0") and "began" in log_of("tune-0"), 90)
            (code / "lib/version.py").write_text("VERSION = 'v2'")
            listed = user("exec", "tune-0", "--", "ls", "-A").split()
            assert set(listed) - {"__pycache__"} == {
                ".gitignore",
                "elastic_train.py",
                "lib",
                "train.py",
            }
            user("exec", "tune-0", "--", "sh", "-c", "exit 9", code=9)

            user("pause", "tune-0", "--force")
            becomes(
                lambda: team.kubectl("get", "pod", "-ljob-name=tune-0", "-oname").stdout, "", 60
            )
            assert log_of("tune-0") == "began --lr 0.1 --seed 1 v1\n"
            user("resume", "tune-0")
            until(lambda: team.pods_of("tune-0") and "resumed" in log_of("tune-0"), 60)
            user("exec", "tune-0", "--", "touch", "go")
            printed = sweep.communicate(timeout=120)[0].decode()
        finally:
            sweep.kill()

    assert sweep.returncode == 0
    assert [line for line in printed.splitlines()[:-1] if line[:1] not in ("", "{")] == [
        *("tune-0", "began --lr 0.1 --seed 1 v1", "resumed --lr 0.1 --seed 1 v1"),
        *("tune-1", "began --lr 0.1 --seed 2 v1"),
        *(
            "tune-2",
            "began --lr 0.01 --seed 1 v1",
            "the loss is NaN",
            "resumed --lr 0.01 --seed 1 v1",
        ),
        *("tune-3", "began --lr 0.01 --seed 2 v1"),
    ]

    # The edited code runs under torchrun on a root filesystem that is read-only.
    flags = ("--image=trainer:1", "--pool=tutorial", "--checkpoints=checkpoints", "--replicas=1")
    submit = ("submit", "next", *flags, "--torchrun", f"--workdir={code}", "--dry-run", "-ojson")
    manifests = json.loads(user(*submit, "--", "elastic_train.py"))
    container = manifests["items"][0]["spec"]["template"]["spec"]["containers"][0]
    container["securityContext"]["readOnlyRootFilesystem"] = True
    team.kubectl("create", "--filename=-", stdin=json.dumps(manifests))
    user("rerun", "tune-3", "--fresh")
    user("wait", "tune-3", "next", "--timeout=2m")
    assert log_of("tune-3") == "began --lr 0.01 --seed 2 v1\n"
    assert "torchrun ran v2 as rank 0 in /workdir" in log_of("next")

    user("cancel", "next")
    user("cancel", "--family=tune")
    becomes(lambda: team.kubectl("get", "job,pod,secret", "-oname").stdout, "", 60)
