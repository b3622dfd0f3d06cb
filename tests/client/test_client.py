"""The Python client, and the commands that select, pause, edit and enter jobs through it."""

import inspect
import os
import pickle
import shutil
from datetime import timedelta
from pathlib import Path
from unittest.mock import Mock

import pytest

import hesrpt
from hesrpt.cli.cluster.submit import submit
from hesrpt.client.options import KEYWORDS
from tests.cli.rig.api_server import NO_ANSWER
from tests.cli.rig.fixtures import Ran, refused
from tests.cli.rig.objects import condition, malleable_job, pod, pool, status, workload

FAMILY = {"hesrpt.io/family": "lr"}


def spec_of(server, name="train"):
    return server.objects[f"ml/malleablejobs/{name}"]["spec"]


@pytest.fixture
def family(server):
    """The jobs a and b are a family, and c is not. Each has a pod that has said its name."""
    for name in "abc":
        labels = {"team": name} | (FAMILY if name != "c" else {})
        server.add(malleable_job(name, labels=labels, status=status(replicas=1)))
        server.add(workload(name=name, consents_to=name), pod(f"{name}-0", 0, app=name))
        server.log(f"{name}-0", f"I am {name}\n")


def test_every_flag_of_submit_is_a_keyword():
    of_the_client = {"name", "kubeconfig", "context", "namespace", "output", "grid", "run"}

    assert inspect.signature(submit).parameters.keys() - of_the_client == set(KEYWORDS)


def test_pythons_own_types_give_the_objects_that_the_flags_give(client, run):
    flags = "--size 1.5h --cpu 2 --env A=1 --env B=False --volume v:/v --resize-cost 5 --p 1"
    typed = {"size": "1.5h", "cpu": 2, "env": {"A": 1, "B": False}, "volume": "v:/v", "p": 1}

    job = client.submit(
        "a",
        image="i",
        command=[Path("t"), 0.1, 3],
        resize_cost=timedelta(0, 5),
        dry_run=True,
        **typed,
    )

    assert (
        job.manifests
        == run(f"submit a --image i {flags} --dry-run -o json -- t 0.1 3").data["items"]
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"max_replica": 2}, "no keyword 'max_replica'; did you mean max_replicas"),
        ({"command": "python t.py"}, "command: pass a list"),
        ({"replicas": 0}, "replicas: input should be greater than or equal to 1, not 0"),
        ({"gpus": 1.5}, "gpus: input should be a valid integer"),
        ({"env": {"A=B": "c"}}, "env: the key 'A=B' has an = in it"),
        ({"env": {"A": None}}, "env: "),
        ({"size": "soon"}, "size: 'soon' is not a duration"),
        ({"grid": {"a": [1]}}, r"pass it to sweep\(\)"),
    ],
)
def test_a_wrong_keyword_is_named(client, server, options, words):
    with pytest.raises(hesrpt.InputError, match=words):
        client.submit("a", image="i", **options)
    assert server.requests == []


def test_each_kind_of_error_can_be_caught_and_nothing_is_printed(client, server, capsys):
    client.submit("a", image="i")
    with pytest.raises(hesrpt.AlreadyExistsError):
        client.submit("a", image="i")
    for method in (client.job, client.list, client.wait, client.logs, client.rerun, client.cancel):
        with pytest.raises(hesrpt.JobNotFoundError):
            method("../b")
    server.refuse("GET *", NO_ANSWER)
    with pytest.raises(hesrpt.ClusterError, match="cannot reach the cluster"):
        client.status("a")
    assert capsys.readouterr() == ("", "")


def test_status_and_list_are_typed(client, server, family):
    held = [condition("Allocated", False, "Outranked", "Others go first.")]
    server.add(malleable_job("d", namespace="cv", status=status("Parked", conditions=held)))

    assert [each.name for each in client.list()] == ["a", "b", "c"]
    assert [each.name for each in client.list(family="lr", selector="team!=a")] == ["b"]
    assert client.job("a").status() == client.list("a")[0]
    assert (client.status("a").phase, client.status("a").ready_replicas) == (
        hesrpt.Phase.RUNNING,
        1,
    )
    other = client.list(all_namespaces=True)[0]
    assert (other.namespace, other.reason, other.message) == ("cv", "Outranked", "Others go first.")


def test_wait_raises_for_a_failure_or_a_timeout(client, server, clock, family):
    clock.at(10, server.change, "ml/malleablejobs/a", {"status": status("Failed")})
    clock.at(20, server.change, "ml/malleablejobs/b", {"metadata": {"labels": None}})
    clock.at(90, server.change, "ml/malleablejobs/b", {"status": status("Succeeded")})

    with pytest.raises(hesrpt.WaitTimeoutError, match="after 1m: b") as late:
        client.wait(family="lr", timeout=60)
    with pytest.raises(hesrpt.JobFailedError, match="a failed after") as failed:
        client.wait("a", "b")

    assert pickle.loads(pickle.dumps(late.value)).pending == ["b"]
    assert [each.name for each in pickle.loads(pickle.dumps(failed.value)).failures] == ["a"]
    assert (client.job("a").wait(check=False).succeeded, clock.now) == (False, 90)


def test_logs_and_cancel_take_a_family(run, client, server, clock, family):
    assert run("logs --family lr") == Ran("[a] I am a\n[b] I am b\n")
    assert client.job("c").logs() == "I am c\n"
    for name, moment in (("a", 9), ("b", 5)):
        clock.at(moment, server.log, f"{name}-0", "bye\n")
        clock.at(moment + 1, server.remove, f"ml/pods/{name}-0")
        clock.at(
            moment + 1, server.change, f"ml/malleablejobs/{name}", {"status": status("Failed")}
        )
    assert run("logs -f --family lr").lines[2:] == ["[b] bye", "[a] bye"]
    assert run("wait --family lr").code == 1

    assert run("cancel --family lr").code == 0
    assert [each.name for each in client.list()] == ["c"]


def test_an_error_of_the_callers_own_ends_a_stream(client, family):
    with pytest.raises(ZeroDivisionError):
        client.stream_logs("a", write=lambda line: 1 / 0)


@pytest.mark.parametrize("command", ["cancel", "wait", "logs", "pause", "rerun"])
@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("", "pass the name of a job"),
        ("-l ''", "--selector: '' is not like"),
        ("-l ' , '", "is not like"),
        ("--family ''", "--family: '' is not"),
        ("--family 'lr,c'", "--family: 'lr,c' is not"),
        ("a --family lr", "but not both"),
        ("-l team=z", "no MalleableJob in namespace ml has team in (z)"),
    ],
)
def test_a_selection_is_never_everything_by_accident(run, server, family, command, flags, words):
    ran = run(f"{command} {flags}")

    assert (ran.code, words in ran.err, server.writes) == (2, True, [])


def test_pause_and_resume_go_on_past_a_job_that_is_not_parkable(run, server, family):
    server.change("ml/malleablejobs/a", {"spec": {"parkable": False}})
    server.change("ml/malleablejobs/c", {"status": status("Succeeded")})

    ran = run("pause -l team")

    assert ran.lines == ["b paused", "c has ended, and is left as it is"]
    assert (ran.code, "pass --force" in ran.err) == (2, True)
    assert run("pause --family lr --force") == Ran("a paused\nb is paused already\n")
    assert run("resume b") == Ran("b resumed\n")
    assert [spec_of(server, name).get("suspend") for name in "abc"] == [True, False, None]


def test_edit_changes_only_what_is_named_and_tells_of_a_cap(run, server):
    server.add(malleable_job(spec={"size": "1h", "minReplicas": 2}), pool(maxWeight=2))
    before = dict(spec_of(server))
    capped = "Its weight of 5 is capped at 2, the maxWeight of pool default."

    assert run("edit train --size 90 --max-replicas 4 --weight 2") == Ran("train edited\n")
    assert spec_of(server) == before | {"size": "90s", "maxReplicas": 4, "weight": 2}
    assert run("edit train --resize-cost 0 --min-run-time 10m") == Ran("train edited\n")
    assert (spec_of(server)["resizeCost"], spec_of(server)["minRunTime"]) == ("0s", "10m")
    assert capped in run("edit train --weight 5").err
    assert capped in run("submit b --image i --weight 5").err
    assert "maximum of replicas must be from 2" in run("edit train --max-replicas 1").err
    assert run("edit train").code == 2


def test_a_handle_edits_its_job(client, server):
    client.submit("a", image="i", work_queue=True).edit(size="2h")

    assert server.objects["ml/malleablejobs/a"]["spec"]["size"] == "2h"


def test_edit_says_when_bounds_cannot_take_effect(run, client, server):
    client.submit("t", image="i", torchrun=True, command=["t.py"], min_replicas=2, max_replicas=4)
    server.change("ml/jobs/t", {"spec": {"selector": {}}})
    client.submit("rigid", image="i", replicas=2)

    assert run("edit t --max-replicas 3") == Ran("t edited\n")
    assert "started for 2 to 4 replicas, and stays within" in run("edit t --max-replicas 8").err
    assert "could never run" in run("edit t --min-replicas 5").err
    assert "exact width" in run("edit rigid --max-replicas 3").err
    assert (spec_of(server, "t")["minReplicas"], spec_of(server, "rigid")["maxReplicas"]) == (2, 2)


@pytest.mark.parametrize("text", ["8", "many"])
def test_edit_leaves_a_width_to_the_annotations_even_if_they_are_wrong(run, server, text):
    says = {
        "labels": {"hesrpt.io/pool": "default"},
        "annotations": {"hesrpt.io/max-replicas": text},
    }
    server.add(workload(consents_to=None, **says))
    uid = server.objects["ml/jobs/train"]["metadata"]["uid"]
    server.add(malleable_job(ownerReferences=[{"uid": uid}]))

    ran = run("edit train --max-replicas 2")

    assert (ran.code, server.writes) == (2, [])
    assert "from the annotations of Job/train: edit those" in ran.err
    assert ("not 'many'" in ran.err) == (text == "many")


def test_exec_hands_the_chosen_pod_to_kubectl(run, server, kubeconfig, family, monkeypatch):
    monkeypatch.setattr(os, "execv", execv := Mock())
    monkeypatch.setattr(shutil, "which", lambda name: f"/bin/{name}")
    server.add(pod("a-1", 1, app="a"), pod("a-2", 2, app="a", exit_code=1))

    run("exec a --replica 1 -i -- ls -l 'a b'")

    where = [f"--kubeconfig={kubeconfig}", "--context=test", "--namespace=ml", "--container=main"]
    arguments = ["kubectl", "exec", *where, "--stdin=true", "a-1", "--", "ls", "-l", "a b"]
    execv.assert_called_once_with("/bin/kubectl", arguments)
    assert run("exec a --replica 2 -- ls") == refused(
        "--replica: a has no running replica 2, only 0, 1"
    )
    server.remove("ml/pods/b-0")
    assert run("exec b -- ls") == refused("b has no running pod; `hesrpt explain b` says why", 1)
