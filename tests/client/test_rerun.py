"""`rerun` replaces a Job with a clean copy, and loses nothing wherever it is cut short."""

from copy import deepcopy

import pytest

import hesrpt
from hesrpt.backends.kube.kinds.batch_job import BatchJob
from tests.cli.rig.api_server import NO_ANSWER
from tests.cli.rig.fixtures import Ran
from tests.cli.rig.objects import an, malleable_job, merged, status, workload
from tests.client import pods

JOB, MALLEABLE_JOB, SAVED = "ml/jobs/a", "ml/malleablejobs/a", "ml/configmaps/hesrpt-a.rerun"
CLAIM = an("PersistentVolumeClaim", "c", spec={"accessModes": ["ReadWriteMany"]})


def end(server, name, phase="Failed", **pod_changes):
    """Leaves the marks of the server, of the operator and of a run."""
    uid, path = f"first-{name}", f"ml/jobs/{name}"
    own = {"batch.kubernetes.io/controller-uid": uid, "controller-uid": uid, "job-name": name}
    annotations = {"hesrpt.io/retries": "2", "hesrpt.io/crashed-pods": "x y z"}
    spec = {"selector": {"matchLabels": own}, "template": {"metadata": {"labels": own}}}
    spec = merged(spec, {"parallelism": 5, "backoffLimit": 2**31 - 1, "template": pod_changes})
    for each in server.objects.values():
        for owner in each["metadata"].get("ownerReferences", ()):
            if (owner["kind"], owner["name"]) == ("Job", name):
                owner["uid"] = uid
    ran = {
        "metadata": {"uid": uid, "annotations": annotations},
        "spec": spec,
        "status": {"failed": 3},
    }
    server.change(path, ran)
    server.change(f"ml/malleablejobs/{name}", {"status": status(phase, targetUID=uid)})


@pytest.fixture
def failed(client, server):
    server.add(CLAIM)
    job = client.submit("a", image="i", command=["t.py"], torchrun=True, checkpoints="c", retries=2)
    end(server, "a")
    server.requests.clear()
    return job


@pytest.mark.parametrize(
    "options",
    [
        {"work_queue": True},
        {"replicas": 3},
        {"torchrun": True},
        {"torchrun": True, "replicas": 2, "queue": "q"},
    ],
)
def test_the_new_job_is_as_the_first_was_submitted(client, server, folder, options):
    job = client.submit(
        "a", image="i", command=["t"], retries=2, workdir=folder({"t": ""}), **options
    )
    first, of_kueue = deepcopy(server.objects[JOB]), {}
    if "queue" in options:
        of_kueue = {
            "metadata": {"annotations": {"kueue.x-k8s.io/workload": "w"}},
            "spec": {"schedulingGates": [{"name": "kueue.x-k8s.io/elastic-job"}]},
        }
    end(server, "a", **of_kueue)
    grown = {"completions": 5} if "torchrun" in options else {}
    server.change(JOB, {"spec": {"suspend": False} | grown})

    job.rerun()

    second = server.objects[JOB]
    assert second["spec"] == {"suspend": False} | first["spec"]
    assert second["metadata"]["annotations"].pop("hesrpt.io/replaces") == "first-a"
    for part in ("labels", "annotations", "ownerReferences"):
        assert second["metadata"][part] == first["metadata"][part]
    assert "status" not in second
    owners = [each["metadata"].get("ownerReferences", ()) for each in server.objects.values()]
    assert {owner["kind"] for each in owners for owner in each} == {"MalleableJob"}
    assert SAVED not in server.objects


def test_it_is_pending_until_the_operator_has_seen_the_new_run(failed, client, run, server):
    def phases():
        shown = [run(f"{it} -o json").data for it in ("status", "explain a")]
        listed = [failed.status(), *client.list()]
        return {shown[0]["jobs"][0]["phase"], shown[1]["phase"], *(it.phase for it in listed)}

    failed.rerun()
    assert phases() == {"Pending"}
    assert "a is Pending" in run("logs a --from-pods").err

    server.change(MALLEABLE_JOB, {"status": status("Failed", targetUID="second-a")})
    assert phases() == {"Failed"}


def test_the_log_goes_on_in_the_same_folder(failed, server):
    failed.rerun()

    variables = pods.pod_spec(server, "a")["containers"][0]["env"]
    assert {"name": "HESRPT_LOGS", "value": "/checkpoints/.hesrpt-logs/a_first-a"} in variables


@pytest.mark.parametrize("lands", [False, True])
@pytest.mark.parametrize(
    "write", ["PATCH ml/roles/*", "POST ml/configmaps", f"DELETE {JOB}", "POST ml/jobs"]
)
def test_a_rerun_that_is_cut_short_is_finished_by_the_next(failed, server, write, lands):
    before = set(server.objects)
    server.refuse(write, NO_ANSWER, lands=lands)
    if (write, lands) != ("POST ml/jobs", True):
        with pytest.raises(hesrpt.ClusterError):
            failed.rerun()
        server.recover()

    failed.rerun()

    assert set(server.objects) == before
    assert server.objects[JOB]["spec"]["parallelism"] == 0


def test_a_copy_that_the_server_would_refuse_changes_nothing(failed, server):
    server.refuse("TRY ml/jobs", 403, "a webhook denied the request")

    with pytest.raises(hesrpt.InputError, match="denied"):
        failed.rerun()
    assert server.writes == []


def test_it_waits_for_an_old_job_that_is_slow_to_go(failed, server, clock):
    server.answer(f"DELETE {JOB}", 200, b"{}")
    clock.at(10, server.remove, JOB)

    failed.rerun()

    assert server.objects[JOB]["spec"]["parallelism"] == 0


def test_a_role_that_the_user_could_not_keep_stops_it(failed, server):
    server.refuse("GET ml/roles/*", 403)

    with pytest.raises(hesrpt.ClusterError, match="Ask for that right"):
        failed.rerun()
    assert server.sent("DELETE *") == []


def test_a_config_map_that_is_not_the_jobs_own_is_never_run_or_overwritten(failed, server):
    server.add(an("ConfigMap", "hesrpt-a.rerun", fields={"data": {"job.json": "{}"}}))
    with pytest.raises(hesrpt.AlreadyExistsError):
        failed.rerun()

    server.remove(JOB)
    server.change(SAVED, {"data": {"job.json": '{"metadata": {"name": "planted"}}'}})
    with pytest.raises(hesrpt.InputError, match="was deleted"):
        failed.rerun()


def test_afresh_mounts_an_empty_folder_and_says_where_the_old_files_are(failed, run, server):
    assert run("rerun a --fresh") == Ran(
        "a runs again, with the empty folder a-20260101-120000 of claim c at /checkpoints. "
        "What it had there is still on the claim, and is what a new `submit` of this job "
        "would find\n"
    )
    mount = pods.pod_spec(server, "a")["containers"][0]["volumeMounts"][0]
    assert (mount["mountPath"], mount["subPath"]) == ("/checkpoints", "a-20260101-120000")


def test_afresh_is_refused_where_checkpoints_could_be_anywhere(client, server):
    server.add(CLAIM)
    job = client.submit("a", image="i", volume="c:/out")
    end(server, "a")

    with pytest.raises(hesrpt.InputError, match="writes to /out"):
        job.rerun(fresh=True)


def test_the_last_runs_failure_is_not_taken_for_the_new_runs(failed, server, clock):
    succeeded = {"status": status("Succeeded", targetUID="uid-job-a")}
    clock.at(30, server.change, MALLEABLE_JOB, succeeded)

    failed.rerun()

    with pytest.raises(hesrpt.InputError, match="has not ended"):
        failed.rerun()
    assert failed.wait().succeeded


def test_of_a_family_only_the_failed_are_run_again(client, run, server):
    client.sweep("s", {"n": range(3)}, image="i", command=["{n}"])
    end(server, "s-0", "Succeeded")
    end(server, "s-1")

    assert run("rerun --family s").lines == [
        "s-0 has not failed, and is left as it is",
        "s-1 runs again",
        "s-2 has not failed, and is left as it is",
    ]
    assert run("rerun s-0") == Ran("s-0 runs again\n")


@pytest.mark.parametrize(
    ("job", "consents_to", "words"),
    [
        (malleable_job(kind="Deployment"), "train", "only a Job can be run again"),
        (malleable_job(), "other", "does not consent"),
        (malleable_job(ownerReferences=[{"uid": "uid-job-train"}]), "train", "a labelled Job"),
    ],
)
def test_what_cannot_be_run_again_is_left_alone(run, server, job, consents_to, words):
    server.add(job | {"status": status("Failed")}, workload(consents_to=consents_to))

    ran = run("rerun train")

    assert (ran.code, words in ran.err, server.writes) == (2, True, [])


@pytest.mark.parametrize(("own", "deadline"), [("", None), ("7200", 7200)])
def test_the_deadline_that_ended_a_job_at_its_time_limit_is_not_copied(
    failed, server, own, deadline
):
    marks = {"annotations": {"hesrpt.io/own-deadline": own}}
    server.change(JOB, {"metadata": marks, "spec": {"activeDeadlineSeconds": 1}})

    failed.rerun()

    new = server.objects[JOB]
    assert new["spec"].get("activeDeadlineSeconds") == deadline
    assert "hesrpt.io/own-deadline" not in new["metadata"]["annotations"]
    assert BatchJob().read(merged(new, {"spec": {"selector": {}}})).is_a_rerun
