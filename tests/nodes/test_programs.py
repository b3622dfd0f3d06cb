"""Programs other than a training: the tutorial's commands, the examples, and submit's flags."""

import re

from hesrpt import __version__
from tests.e2e.rig import objects
from tests.e2e.rig.binaries import ROOT
from tests.e2e.rig.waiting import becomes, until
from tests.nodes.team import GPU


def test_the_tutorial_runs_as_written(team):
    page = (ROOT / "docs" / "tutorial.md").read_text()
    blocks = re.findall(r"```sh\n(.*?)```", page[page.index("\n## 2.") :], re.S)

    printed = team.shell("\n".join(blocks))

    assert re.search(r"train is Running with 2 replicas", printed)
    assert printed.index("short succeeded") < printed.index("train succeeded")
    assert "on 2 replicas" in printed
    assert "step 300 of 300 on 4 replicas" in printed
    assert team.shell("kubectl get mjob,job,svc,cm,sa,role -l hesrpt.io/submitted -o name") == ""


def test_the_primes_example_runs_and_reports_on_storage_of_one_node(team):
    team.shell("kubectl apply -k manifests/examples/primes")

    until(lambda: team.status("primes").get("ledger", {}).get("reportedProgress"), 180)

    becomes(team.running, 2, 60)


def test_a_program_gets_what_its_flags_ask_for(team):
    team.make_gpu_pool()
    team.shell(
        "kubectl create secret generic keys --from-literal TOKEN=s3cret;"
        "hesrpt submit look --image busybox:1.37 --pool gpu --size 1m --p 1 --completions 2 "
        "--gpus 2 --cpu 200m --memory 64Mi --shm 32Mi --secret keys --secret keys:/keys "
        "--checkpoints shared --volume shared:/data:ro -- sh -ec '"
        "echo $TOKEN $(cat /keys/TOKEN) > /checkpoints/$JOB_COMPLETION_INDEX;"
        "cat /data/$JOB_COMPLETION_INDEX; ! touch /data/new; df -k /dev/shm';"
        "hesrpt wait look --timeout 2m"
    )

    printed = team.shell("hesrpt logs look --all-pods")

    assert len(re.findall(r"^\[look-[01]-\w+\] s3cret s3cret$", printed, re.M)) == 2
    assert "Read-only file system" in printed
    assert re.search(r"tmpfs +32768", printed)


def test_a_program_with_no_handler_for_sigterm_ends_by_it(team):
    team.shell("hesrpt submit nap --image busybox:1.37 --size 1h --p 1 --retries 0 -- sleep 3600")
    becomes(team.running, 2, 60)
    pod = team.pods()[0]["metadata"]["name"]

    # Were the signal ignored, the pod would outlast this test.
    team.shell(f"kubectl delete pod {pod} --grace-period 3600 --timeout 2m")

    becomes(team.running, 2, 60)
    assert team.phase("nap") == "Running"


def test_a_program_that_crashes_fails_after_its_retries(team):
    flags = "--image busybox:1.37 --size 1h --p 1 --max-replicas 1 --retries 1"
    team.shell(f"hesrpt submit buggy {flags} -- sh -c 'echo no data; exit 3'")

    said = team.shell("hesrpt wait buggy --timeout 2m", code=1)

    assert "BackoffLimitExceeded" in said
    assert "no data" in said


def test_an_image_without_torchrun_fails_at_once_and_says_so(team):
    team.shell(f"hesrpt submit bare --image hesrpt:{__version__} --torchrun -- train.py")

    assert "torchrun cannot be run" in team.shell("hesrpt wait bare --timeout 2m", code=1)


def test_a_crash_loop_and_a_missing_image_say_so_and_lose_their_room(team):
    team.make_gpu_pool()

    def submit(name, size, image, script):
        workload = objects.deployment(name, {"requests": {GPU: 1}, "image": image})
        workload["spec"]["template"]["spec"]["containers"][0]["command"] = ["sh", "-c", script]
        team.submit(workload, size, pool="gpu")

    submit("healthy", "1000h", "busybox:1.37", "trap exit TERM; sleep 3600 & wait")
    submit("crashing", "10m", "busybox:1.37", "sleep 2; exit 3")
    submit("typo", "10m", "busybox:none", "")

    until(lambda: "exit code 3" in team.condition("crashing", "Scaled").get("message", ""), 90)
    until(lambda: "ImagePull" in team.condition("typo", "Scaled").get("message", ""), 90)
    # One sick job may get the other's room just before its own is lent, and a pod that is so new
    # still counts as well. Their retries must then come round again, for which this allows.
    becomes(lambda: team.status("healthy").get("desiredReplicas"), 4, 480)
