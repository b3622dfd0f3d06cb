"""What `hesrpt submit` writes to a cluster: all of it or nothing, whichever answers are lost."""

import pytest
import yaml

from tests.cli.rig.api_server import NO_ANSWER
from tests.cli.rig.fixtures import HOST, Ran, broken, forbidden, refused
from tests.cli.rig.objects import an, malleable_job, merged, workload

SUBMIT = "submit train --image trainer --work-queue"
ADOPT = "submit train --target deploy/web"
WRITES = [
    *("POST ml/jobs", "POST ml/serviceaccounts", "POST ml/roles", "POST ml/rolebindings"),
    *("POST ml/malleablejobs", "PATCH ml/jobs/train"),
]
CREATED = (
    "job.batch/train created\n"
    "malleablejob.hesrpt.io/train created\n"
    "serviceaccount/hesrpt-train created\n"
    "role.rbac.authorization.k8s.io/hesrpt-train created\n"
    "rolebinding.rbac.authorization.k8s.io/hesrpt-train created\n"
)
ADOPTED = "malleablejob.hesrpt.io/train created\n"
NOT_UNDONE = "What was done until then could not all be undone. Before you try again, run:"


def owner(version, kind):
    uid = f"uid-{kind.lower()}-train"
    return [{"apiVersion": version, "kind": kind, "name": "train", "uid": uid}]


def test_the_malleable_job_is_made_last_and_comes_to_own_the_rest(run, server):
    assert run(SUBMIT) == Ran(CREATED)

    assert server.writes == WRITES
    assert {path: it["metadata"].get("ownerReferences") for path, it in server.objects.items()} == {
        "ml/malleablejobs/train": None,
        "ml/jobs/train": owner("hesrpt.io/v1alpha1", "MalleableJob"),
        "ml/serviceaccounts/hesrpt-train": owner("batch/v1", "Job"),
        "ml/roles/hesrpt-train": owner("batch/v1", "Job"),
        "ml/rolebindings/hesrpt-train": owner("batch/v1", "Job"),
    }


def test_what_is_sent_is_what_a_dry_run_prints_with_a_mark_of_the_attempt(run, server):
    server.add(an("ServiceAccount", "default", fields={"imagePullSecrets": [{"name": "hub"}]}))
    printed = run(f"{SUBMIT} --dry-run").out

    signature = "  annotations:\n    hesrpt.io/submitted-by: ada\n"
    created = run(f"{SUBMIT} -o yaml")
    assert created._replace(out=created.out.replace(signature, "")) == Ran(printed)

    sent = {each["kind"]: each for each in server.bodies("POST *")}
    marks = {it["metadata"]["annotations"].pop("hesrpt.io/submission") for it in sent.values()}
    assert len(marks) == 1
    assert sent["MalleableJob"]["metadata"]["annotations"].pop("hesrpt.io/submitted-by") == "ada"
    assert sent["ServiceAccount"]["imagePullSecrets"] == [{"name": "hub"}]
    for manifest in yaml.safe_load_all(printed):
        added = {"annotations": manifest["metadata"].get("annotations") and {}}
        unmarked = merged(sent[manifest["kind"]], {"metadata": added | {"ownerReferences": None}})
        assert unmarked == manifest


@pytest.mark.parametrize("line", [SUBMIT, ADOPT])
def test_everything_goes_into_the_named_namespace(run, server, line):
    server.add(workload("Deployment", "web", consents_to=None, namespace="cv"))

    assert run(f"{line} -n cv").code == 0
    assert not server.sent("* ml/*")


@pytest.mark.parametrize("write", WRITES)
@pytest.mark.parametrize("lands", [False, True])
def test_a_lost_answer_changes_nothing(run, server, write, lands):
    server.refuse(write, NO_ANSWER, times=1, lands=lands)

    assert run(SUBMIT) == Ran(CREATED)
    assert len(server.objects) == 5


def test_a_quota_that_the_lost_attempt_filled_is_no_refusal(run, server):
    server.refuse("POST ml/jobs", NO_ANSWER, times=1, lands=True)
    server.refuse("POST ml/jobs", 403, "exceeded quota: jobs")

    assert run(SUBMIT) == Ran(CREATED)


@pytest.mark.parametrize("write", WRITES)
def test_a_refusal_of_any_write_undoes_the_earlier_ones_in_reverse(run, server, write):
    server.refuse(write, 403)

    assert run(SUBMIT) == forbidden()

    assert server.objects == {}
    made = [each.split("/")[1] for each in WRITES[: WRITES.index(write)]]
    assert [each.path.split("/")[1] for each in server.sent("DELETE *")] == made[::-1]


@pytest.mark.parametrize(
    ("code", "words", "ran"),
    [
        (404, "no such namespace", refused("no such namespace")),
        (422, "it is invalid", refused("it is invalid")),
        (403, "exceeded quota: jobs", refused("exceeded quota: jobs")),
        (403, "a webhook denied the request", refused("a webhook denied the request")),
        (403, "cannot create jobs", forbidden("cannot create jobs")),
        (500, "exceeded quota: etcd", broken("exceeded quota: etcd")),
    ],
)
@pytest.mark.parametrize("line", ["TRY ml/jobs", "POST ml/jobs"])
def test_a_fault_of_the_input_exits_2_and_one_of_the_cluster_1(run, server, line, code, words, ran):
    server.refuse(line, code, words)

    assert run(SUBMIT) == ran


def test_a_name_that_is_taken_is_found_before_anything_is_made(run, server):
    server.add(malleable_job())

    assert (run(SUBMIT), server.writes) == (refused('malleablejobs "train" already exists'), [])


@pytest.mark.parametrize("may_read", [True, False])
@pytest.mark.parametrize("mark", [None, "of-another-attempt"])
def test_anothers_object_of_the_same_name_is_neither_taken_nor_deleted(run, server, mark, may_read):
    server.add(an("Role", "hesrpt-train", annotations={"hesrpt.io/submission": mark}))
    server.refuse("GET ml/roles/*", 403, times=0 if may_read else 9)

    assert run(SUBMIT) == refused('roles "hesrpt-train" already exists')
    assert list(server.objects) == ["ml/roles/hesrpt-train"]


def test_what_an_earlier_attempt_left_is_not_taken_for_this_ones(run, server):
    run(SUBMIT)
    for path in ("ml/jobs/train", "ml/malleablejobs/train"):
        server.remove(path)

    assert run(SUBMIT) == refused('serviceaccounts "hesrpt-train" already exists')


def test_undoing_deletes_only_the_very_object_that_was_made_and_needs_no_reading(run, server):
    server.refuse("POST ml/serviceaccounts", 403)
    server.refuse("GET ml/jobs/train", 403)

    run(SUBMIT)

    assert server.bodies("DELETE *")[0]["preconditions"] == {"uid": "uid-job-train"}


def test_a_write_that_landed_unheard_is_undone_once_the_cluster_answers_again(run, server):
    server.refuse("POST ml/malleablejobs", NO_ANSWER, lands=True)
    server.refuse("GET ml/malleablejobs/train", NO_ANSWER, times=4)

    assert run(SUBMIT).err.startswith(f"hesrpt: cannot reach the cluster at {HOST} (reset)")
    assert server.objects == {}


def test_what_could_not_be_undone_is_named_but_not_what_goes_with_its_owner(run, server):
    server.refuse("PATCH ml/jobs/train", 403, "no patching")
    server.refuse("DELETE *", 403)

    assert run(SUBMIT) == refused(
        f"no patching. {NOT_UNDONE} "
        "kubectl -n ml delete --ignore-not-found malleablejob.hesrpt.io/train; "
        "kubectl -n ml delete --ignore-not-found job.batch/train",
        code=1,
    )


@pytest.mark.parametrize("may_delete", [True, False])
def test_ctrl_c_undoes_it_too(run, server, clock, may_delete):
    server.refuse("POST ml/roles", 503)
    server.refuse("DELETE *", 403, times=0 if may_delete else 9)
    clock.ctrl_c_at = 0.05

    ran = run(SUBMIT)

    by_hand = "kubectl -n ml delete --ignore-not-found job.batch/train"
    assert ran == (
        Ran(code=130) if may_delete else refused(f"interrupted. {NOT_UNDONE} {by_hand}", 1)
    )
    assert (server.objects == {}) == may_delete


@pytest.fixture
def consent(server):
    """Reads that of the Deployment web, which at first gives none."""
    server.add(workload("Deployment", "web", consents_to=None))
    return lambda: server.objects["ml/deployments/web"]["metadata"]["annotations"].get(
        "hesrpt.io/job"
    )


def test_adopting_gives_the_targets_consent_and_then_makes_the_malleable_job(run, server, consent):
    assert run(f"{ADOPT} --size 1h") == Ran(ADOPTED)

    assert server.writes == ["PATCH ml/deployments/web", "POST ml/malleablejobs"]
    assert server.bodies("PATCH *") == [{"metadata": {"annotations": {"hesrpt.io/job": "train"}}}]
    assert server.objects["ml/malleablejobs/train"]["spec"] == {
        "targetRef": {"apiVersion": "apps/v1", "kind": "Deployment", "name": "web"},
        "size": "1h",
    }


@pytest.mark.parametrize(
    ("written", "version", "kind"),
    [
        *((name, "batch/v1", "Job") for name in ("Job", "jobs", "job.batch", "jobs.batch")),
        ("STS", "apps/v1", "StatefulSet"),
        ("raycluster", "ray.io/v1", "RayCluster"),
        ("Widget.v1.example.com", "example.com/v1", "Widget"),
        ("widgets.v1.example.com", "example.com/v1", "Widget"),
    ],
)
def test_a_kind_is_written_as_for_kubectl(run, server, written, version, kind):
    served = [("gadgets/scale", "Widget"), ("gadgets", "Gadget"), ("widgets", "Widget")]
    resources = [{"name": name, "kind": kind} for name, kind in served]
    server.documents["/apis/example.com/v1"] = {"resources": resources}

    ran = run(f"submit train --target {written}/w --dry-run")

    target = {"apiVersion": version, "kind": kind, "name": "w"}
    assert yaml.safe_load(ran.out)["spec"] == {"targetRef": target}
    assert ran.err == f"{written}/w would get the annotation hesrpt.io/job: train\n"
    assert (server.writes, bool(server.requests)) == ([], kind == "Widget")


def test_a_kind_that_is_found_by_discovery_is_adopted_at_its_own_path(run, server):
    served = [{"name": name, "kind": "ReplicaSet"} for name in ("other/status", "replicasets")]
    server.documents["/apis/apps/v1"] = {"resources": served}
    server.add(workload("ReplicaSet", "r", consents_to=None))

    assert run("submit train --target replicaset.v1.apps/r") == Ran(ADOPTED)


@pytest.mark.parametrize("kind", ["pod", "widgets.v1", "widgets.v1.example.com"])
def test_an_unknown_kind_is_answered_with_the_known_ones(run, kind):
    assert run(f"submit train --target {kind}/w") == refused(
        f"--target: '{kind}' is not one of job, deployment, statefulset, pytorchjob, mpijob, "
        "raycluster, leaderworkerset, daskworkergroup, jobset, or a KIND.VERSION.GROUP"
    )


def test_a_target_that_is_missing_or_anothers_is_not_adopted(run, server):
    assert run("submit train --target web") == refused(
        "--target: 'web' is not KIND/NAME, such as job/train"
    )
    assert run(ADOPT) == refused("there is no Deployment/web in namespace ml")
    server.add(workload("Deployment", "web", consents_to="other"))
    assert run(ADOPT) == refused(
        "Deployment/web consents to MalleableJob 'other'; remove its hesrpt.io/job annotation first"
    )
    server.refuse("GET ml/deployments/web", 403)
    assert (run(ADOPT), server.writes) == (forbidden(), [])


@pytest.mark.parametrize("before", [None, "train"])
def test_an_adoption_that_fails_leaves_the_consent_as_it_was(run, server, consent, before):
    server.change("ml/deployments/web", {"metadata": {"annotations": {"hesrpt.io/job": before}}})
    server.refuse("POST ml/malleablejobs", 422)

    assert (run(ADOPT), consent()) == (refused("refused"), before)


@pytest.mark.parametrize("is_gone", [False, True])
def test_a_consent_that_was_never_set_is_not_withdrawn(run, server, consent, is_gone):
    server.refuse("PATCH *", 403)
    server.refuse("GET ml/deployments/web", 404, after=1, times=is_gone)

    assert (run(ADOPT), server.writes) == (forbidden(), ["PATCH ml/deployments/web"])


def test_a_consent_that_could_not_be_withdrawn_is_named(run, server, consent):
    server.refuse("POST ml/malleablejobs", 422)
    server.refuse("PATCH *", 403, after=1)

    assert run(ADOPT) == refused(
        f"refused. {NOT_UNDONE} kubectl -n ml annotate deployment.apps/web hesrpt.io/job-", 1
    )
