"""What `hesrpt submit` asks a cluster before it creates anything, and what it concludes."""

import pytest

from tests.cli.rig.api_server import NO_ANSWER, Refusal
from tests.cli.rig.fixtures import HOST, broken, refused
from tests.cli.rig.objects import an, pool, workload
from tests.cli.rig.policies import VIOLATION, dropping, is_restricted, over_quota, refusing_pods

SUBMIT = "submit train --image trainer --work-queue"
AS_UID = (
    "Namespace ml demands restricted pods, so they run as uid {}, whichever user the image names. "
    "--run-as-user picks another.\n"
)
UNCHECKED = "Whether its pods will be admitted was not checked: {}.\n"
NO_PODS = 'cannot create resource "pods"'
NO_ROLE = (
    "You may not grant the Role that lets this job report its progress, so it goes on without one. "
    "An administrator can add ml to the chart's value reporterNamespaces, which gives it the "
    "ServiceAccount malleablejob-reporter; see docs/progress.md.\n"
)
POOL_GUESSED = "Pool default could not be read, so it is taken to be one replica a node.\n"
DEVICE_CLASS = "deviceclass.resource.kubernetes.io/gpu.example.com"


@pytest.fixture
def notes(run):
    """What a submission that succeeds tells its user."""

    def notes(flags=""):
        ran = run(f"{SUBMIT} {flags}")
        assert ran.code == 0, ran.err
        return ran.err

    return notes


def stopped(text):
    return refused(f"{text} Nothing was created; --force overrides this.")


def pod_in(server):
    return server.objects["ml/jobs/train"]["spec"]["template"]["spec"]


@pytest.mark.parametrize(
    ("flags", "what"),
    [
        ("--checkpoints x", "PersistentVolumeClaim"),
        ("--secret x", "Secret"),
        ("--config-map x:/etc/x", "ConfigMap"),
        ("--service-account x", "ServiceAccount"),
    ],
)
def test_what_its_pods_would_wait_for_must_exist(run, server, notes, flags, what):
    server.add(an(what, "x", namespace="cv"))
    assert run(f"{SUBMIT} {flags}") == refused(f"there is no {what} 'x' in namespace ml")
    server.refuse("GET ml/*/x", 500, times=4)
    assert (run(f"{SUBMIT} {flags}"), server.writes) == (broken(), [])

    server.refuse("GET ml/*/x", 403)
    assert notes(flags) == ""


def test_what_may_not_be_read_does_not_end_the_checking(run, server):
    server.refuse("GET ml/secrets/*", 403)

    assert run(f"{SUBMIT} --secret a --config-map b").code == 2


@pytest.mark.parametrize(
    ("modes", "one"),
    [
        ("ReadWriteOnce", ["node"]),
        ("ReadWriteOncePod", ["pod"]),
        ("ReadWriteOnce ReadWriteMany", []),
        ("ReadOnlyMany", []),
    ],
)
def test_a_claim_that_cannot_be_shared_gets_one_warning(server, notes, modes, one):
    server.add(an("PersistentVolumeClaim", "c", spec={"accessModes": modes.split()}))
    server.add(an("Secret", "s"))

    assert notes("--checkpoints c --volume c:/again --secret s").splitlines() == [
        f"Claim c can be mounted by one {each} at a time, so the job stays within it."
        for each in one
    ]


@pytest.mark.parametrize("flags", ["", "--dry-run"])
def test_a_pool_must_be_readable_unless_it_is_the_default(run, server, notes, flags):
    message = "--pool: there is no valid MalleablePool 'gpu' that you may read"
    assert run(f"{SUBMIT} --pool gpu {flags}") == refused(message)

    server.refuse("GET malleablepools/*", 403)
    assert notes(flags) == POOL_GUESSED


def test_only_a_dry_run_for_the_default_pool_does_without_a_cluster(run, server, notes):
    server.refuse("GET *", 500)

    assert notes("--dry-run") == POOL_GUESSED
    assert run(f"{SUBMIT} --dry-run --pool gpu") == run(SUBMIT) == broken()


@pytest.mark.parametrize(
    ("flags", "more"), [("", ["create ml/serviceaccounts"]), ("--service-account own", [])]
)
def test_it_asks_for_the_rights_that_granting_the_role_takes(server, notes, flags, more):
    server.add(an("ServiceAccount", "own"))

    assert notes(flags) == ""
    assert server.rights_asked == [
        *("create ml/roles", "create ml/rolebindings", "patch ml/malleablejobs/train", *more)
    ]


@pytest.mark.parametrize("right", ["*/roles", "*/rolebindings", "patch *", "*/serviceaccounts"])
def test_without_any_of_those_rights_the_job_goes_on_without_a_role(server, notes, right):
    server.denied.append(right)

    assert notes() == NO_ROLE
    assert list(server.objects) == ["ml/jobs/train", "ml/malleablejobs/train"]
    assert "serviceAccountName" not in pod_in(server)


@pytest.fixture
def editor(server):
    """A user who may not create Roles, in a namespace that has the shared account."""
    server.denied.append("create ml/roles")
    server.add(an("ServiceAccount", "malleablejob-reporter"), an("ServiceAccount", "own"))


@pytest.mark.usefixtures("editor")
@pytest.mark.parametrize(
    ("flags", "inherited", "secrets"),
    [
        ("", None, None),
        ("", {}, None),
        ("", {"imagePullSecrets": [{"name": "hub"}, {}]}, [{"name": "hub"}]),
        ("--pull-secret mine", {"imagePullSecrets": [{"name": "hub"}]}, [{"name": "mine"}]),
    ],
)
def test_the_shared_account_stands_in_for_the_default_one(server, notes, flags, inherited, secrets):
    if inherited is not None:
        server.add(an("ServiceAccount", "default", fields=inherited))

    assert notes(flags) == ""

    assert pod_in(server)["serviceAccountName"] == "malleablejob-reporter"
    assert pod_in(server).get("imagePullSecrets") == secrets
    assert server.rights_asked[-1] == (
        "patch ml/malleablejobs/train as system:serviceaccount:ml:malleablejob-reporter"
    )
    assert not any("Impersonate-User" in each.headers for each in server.sent("POST *"))


@pytest.mark.usefixtures("editor")
@pytest.mark.parametrize(
    ("flags", "may_report", "account", "told"),
    [
        ("", False, None, NO_ROLE),
        ("", None, "malleablejob-reporter", ""),
        ("--service-account own", True, "own", ""),
        ("--service-account own", False, "own", NO_ROLE),
        ("--service-account own", None, "own", NO_ROLE),
    ],
)
def test_an_account_is_asked_whether_it_may_report_and_the_users_own_is_never_replaced(
    server, notes, flags, may_report, account, told
):
    server.may_impersonate = may_report is not None
    if not may_report:
        server.denied.append("patch ml/malleablejobs/train as system:serviceaccount:ml:*")

    assert (notes(flags), pod_in(server).get("serviceAccountName")) == (told, account)


@pytest.mark.usefixtures("editor")
def test_a_shared_account_that_may_not_be_read_is_not_used(server, notes):
    server.refuse("GET ml/serviceaccounts/*", 403)

    assert notes() == NO_ROLE


@pytest.mark.usefixtures("editor")
@pytest.mark.parametrize(("line", "after"), [("GET ml/serviceaccounts/*", 0), ("ASK *", 1)])
def test_an_outage_is_not_taken_for_a_missing_right(run, server, line, after):
    server.refuse(line, 500, after=after)

    assert run(SUBMIT) == broken()


def test_the_trial_pod_is_as_the_job_controller_would_make_it(server, notes):
    notes()

    [trial], template = (
        server.bodies("TRY ml/pods"),
        server.bodies("POST ml/jobs")[0]["spec"]["template"],
    )
    uid = trial["metadata"]["labels"]["controller-uid"]
    labels = {"job-name": "train", "controller-uid": uid}
    labels |= {f"batch.kubernetes.io/{key}": value for key, value in labels.items()}
    owner = {
        "apiVersion": "batch/v1",
        "kind": "Job",
        "name": "train",
        "uid": uid,
        "controller": True,
    }
    # That account does not exist yet.
    assert template["spec"].pop("serviceAccountName") == "hesrpt-train"
    assert len(uid) == 36
    assert trial == {
        "apiVersion": "v1",
        "kind": "Pod",
        "metadata": {
            "generateName": "train-",
            "labels": labels | template["metadata"]["labels"],
            "annotations": template["metadata"]["annotations"],
            "ownerReferences": [owner],
        },
        "spec": template["spec"],
    }


def test_a_webhook_that_looks_up_the_owner_gets_a_pod_that_has_none(server, notes):
    def has_no_owner(pod):
        return "ownerReferences" not in pod["metadata"]

    server.admission.append(refusing_pods('Job.batch "train" not found', unless=has_no_owner))

    assert notes() == ""


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        ("no images from there", ""),
        ("no cpuset", ""),
        ("must specify limits.cpu,limits.memory", " Add --cpu and --memory."),
        ("maximum memory usage is 1Gi", " Change what a replica asks for with --memory."),
        (over_quota("pods=1,cpu=3", "pods=9,cpu=2"), " Change what a replica asks for with --cpu."),
        (over_quota("pods=1", "other=9"), ""),
        (over_quota("pods=1", "pods=many"), ""),
    ],
)
def test_pods_that_would_be_refused_stop_it_unless_it_is_forced(run, server, notes, words, advice):
    server.admission.append(refusing_pods(words if "quota" in words else f"{words}."))
    text = f"Namespace ml would refuse its pods: {words}.{advice}"

    assert (run(SUBMIT), server.writes) == (stopped(text), [])
    assert notes("--dry-run") == notes("--force") == f"{text}\n"
    assert not is_restricted({"spec": pod_in(server)})


def test_a_quota_that_is_only_full_for_now_is_a_warning(server, notes):
    words = over_quota("cpu=2,pods=1", "cpu=2000m,pods=4")
    server.admission.append(refusing_pods(words))

    assert notes() == f"A quota is full for now, so its pods will wait: {words}.\n"
    assert len(server.sent("TRY ml/pods")) == 1


@pytest.mark.parametrize(
    ("code", "words"),
    [
        (403, NO_PODS),
        (403, "status unknown for quota: q"),
        (400, "webhook w does not support dry run"),
        (500, "a webhook is down"),
        (403, "the default ServiceAccount is not allowed"),
    ],
)
def test_no_verdict_on_the_pods_is_no_obstacle(server, notes, code, words):
    server.admission.append(refusing_pods(words, code))

    assert notes() == UNCHECKED.format(words)
    assert not is_restricted({"spec": pod_in(server)})


def test_a_refusal_of_the_users_own_account_is_a_verdict(run, server):
    server.add(an("ServiceAccount", "own"))
    server.admission.append(refusing_pods("not that service account"))

    assert run(f"{SUBMIT} --service-account own").code == 2
    assert server.bodies("TRY ml/pods")[0]["spec"]["serviceAccountName"] == "own"


@pytest.mark.parametrize("code", [NO_ANSWER, 401])
def test_a_cluster_that_is_lost_during_the_trial_ends_it(run, server, code):
    server.refuse("TRY ml/pods", code)

    ran = run(SUBMIT)

    assert (ran.code, HOST in ran.err, server.writes) == (1, True, [])


@pytest.mark.parametrize(
    ("uids", "uid"), [(None, 1000), ("1000680000/10000", 1000680000), ("0/10", 1000)]
)
def test_pods_are_restricted_where_only_those_are_admitted(run, server, notes, uids, uid):
    server.admission.append(refusing_pods(VIOLATION, unless=is_restricted))
    if uids:
        server.add(an("Namespace", "ml", annotations={"openshift.io/sa.scc.uid-range": uids}))

    printed = run(f"{SUBMIT} --dry-run")

    assert printed.err == notes() == AS_UID.format(uid)
    assert f"runAsUser: {uid}\n" in printed.out
    assert pod_in(server)["securityContext"]["runAsUser"] == uid


def test_a_user_that_was_chosen_is_not_replaced(run, server):
    def is_user_1000(pod):
        return pod["spec"]["securityContext"]["runAsUser"] == 1000

    server.admission.append(refusing_pods("not that uid", unless=is_user_1000))

    assert run(f"{SUBMIT} --run-as-user 7") == stopped(
        "Namespace ml would refuse its pods: not that uid."
    )


def test_the_refusal_that_is_told_is_the_one_that_restricting_does_not_mend(run, server):
    server.admission += [refusing_pods(VIOLATION, unless=is_restricted), refusing_pods("no tag")]

    assert run(SUBMIT) == stopped("Namespace ml would refuse its pods: no tag.")


def test_refusals_that_differ_only_in_the_pods_name_are_the_same(server, notes):
    def judge(item):
        if item["kind"] == "Pod":
            raise Refusal(403, f'pods "train-{len(server.requests)}" is forbidden')

    server.admission.append(judge)

    assert "restricted" not in notes("--force")


@pytest.mark.parametrize(
    ("level", "warning", "is_demanded"),
    [
        ("restricted", "", True),
        ("baseline", VIOLATION, False),
        (None, '299 - "would violate PodSecurity \\"restricted:latest\\""', True),
        (None, '299 - "would violate PodSecurity \\"baseline:latest\\""', False),
    ],
)
def test_if_no_pod_can_be_tried_the_namespaces_label_or_a_warning_decides(
    server, notes, level, warning, is_demanded
):
    server.admission.append(refusing_pods(NO_PODS))
    server.add(an("Namespace", "ml", labels={"pod-security.kubernetes.io/enforce": level}))
    server.warnings["TRY ml/jobs"] = [warning]

    assert notes() == UNCHECKED.format(NO_PODS) + AS_UID.format(1000) * is_demanded
    assert is_restricted({"spec": pod_in(server)}) == is_demanded


def test_a_dry_run_prints_even_if_the_name_is_taken(server, notes):
    server.admission.append(refusing_pods(NO_PODS))
    server.add(workload())

    assert notes("--dry-run") == ""


def test_a_field_that_the_server_drops_from_the_job_is_a_warning(server, notes):
    server.admission.append(dropping("Job", "spec", "template", "spec", "affinity"))

    assert notes() == (
        "The server drops spec.template.spec.affinity from the Job, so that has no effect.\n"
    )


def test_every_obstacle_is_told_at_once(run, server):
    server.admission += [dropping("Job", "spec", "successPolicy"), refusing_pods("no")]

    assert run("submit train --image trainer --torchrun -- t.py") == stopped(
        "`hesrpt submit --torchrun` needs Kubernetes 1.31 or later. This server drops the Job's "
        "successPolicy, without which a training that has finished may never end. "
        "Namespace ml would refuse its pods: no."
    )


@pytest.mark.parametrize("line", [SUBMIT, "submit train --target deploy/web"])
def test_a_flag_that_an_older_crd_would_drop_stops_it_unless_it_is_forced(run, server, line):
    server.add(workload("Deployment", "web", consents_to=None))
    server.admission.append(dropping("MalleableJob", "spec", "minRunTime"))
    text = (
        "The cluster's MalleableJob CRD is older than this command, and drops spec.minRunTime. "
        "Have hesrpt upgraded, or leave out the flag that sets it."
    )

    assert (run(f"{line} --min-run-time 5m"), server.writes) == (stopped(text), [])
    assert run(f"{line} --min-run-time 5m --force")[1:] == (f"{text}\n", 0)


def test_a_webhook_that_rules_out_dry_runs_rules_out_only_the_checks(server, notes):
    server.refuse("TRY ml/*jobs", 400, "webhook w does not support dry run")

    assert notes() == ""


def test_a_queued_job_that_kueue_does_not_take_gets_a_warning(server, notes):
    assert notes("--queue q") == (
        "--queue needs Kueue with its feature gate ElasticJobsViaWorkloadSlices. That has not "
        "taken this Job, so the operator will not resize it.\n"
    )


def test_a_queued_job_that_kueue_takes_gets_none(server, notes):
    def kueue(item):
        if item["kind"] == "Job":
            gate = {"name": "kueue.x-k8s.io/elastic-job"}
            item["spec"]["template"]["spec"]["schedulingGates"] = [gate]

    server.admission.append(kueue)

    assert notes("--queue q") == ""


def test_a_slot_that_is_a_device_class_needs_a_new_server(run, server):
    server.documents["/version"] = {"gitVersion": "v1.35.0"}
    server.add(pool("dra", slot={DEVICE_CLASS: 1}))

    assert run(f"{SUBMIT} --pool dra") == stopped(
        "The slot of pool dra is a DeviceClass. Requesting DRA devices as an extended resource "
        "needs Kubernetes 1.36 or later. Until then, write a Job that has a ResourceClaimTemplate, "
        "and adopt it with --target."
    )


@pytest.mark.parametrize(
    ("version", "slot"), [("v1.36.0", DEVICE_CLASS), ("nightly", DEVICE_CLASS), ("v1.29.0", "cpu")]
)
def test_a_pool_whose_devices_are_unknown_gets_a_warning(server, notes, version, slot):
    problems = [
        {"reason": "TeamsOverlap", "message": "Two teams overlap."},
        {"reason": "DevicesUnknown", "message": "No node has that."},
    ]
    server.documents["/version"] = {"gitVersion": version}
    server.add(pool(slot={slot: 1}, status={"problems": problems}))

    assert notes() == "Pool default has no slots. No node has that.\n"
