"""Which run and which report a job's view has, and whether its pods may report at all."""

import pytest

from hesrpt.backends.kube.client.api import ApiError
from hesrpt.backends.kube.observe.report_access import ReportAccess
from hesrpt.backends.kube.observe.views import Views
from hesrpt.control.snapshot import Limits, Report
from tests.e2e.rig import objects
from tests.kube.virtual_time import START, stamp
from tests.kube.workloads import mpi_job, mpi_pod
from tests.kube.world import JOB_ID, annotated, job, malleable_job, pod, stored


def test_the_latest_report_counts_and_of_those_seen_together_the_furthest(clock, world):
    world.put(job("j"), annotated(malleable_job(), progress="0.2"))
    world.put(annotated(pod("p", "a", "j"), progress="0.3"), pod("q", "a", "j"))
    assert world.view().report == Report(0.3)

    world.put(annotated(pod("q", "a", "j"), progress="0.1"))

    assert world.view().report == Report(0.1, clock.time())


def test_a_launcher_may_report_too(world):
    world.manage(mpi_job())
    world.put(annotated(mpi_pod("launcher", 0, "a"), progress="0.3"))

    assert world.view().report == Report(0.3)


@pytest.mark.parametrize(
    ("annotations", "reason"),
    [
        ({"progress": "half", "max_replicas": "many"}, "InvalidProgress"),
        ({"max_replicas": "many"}, "InvalidAnnotation"),
        ({}, "StatusUnreadable"),
    ],
)
def test_what_cannot_be_read_is_a_warning_and_stops_nothing(world, annotations, reason):
    world.put(job("j"), annotated(malleable_job("nonsense"), **annotations))

    assert (world.view().warning.reason, world.view().problem) == (reason, None)


def test_a_view_has_the_jobs_stored_status_its_backup_and_its_family_label(world):
    item = malleable_job({"jobUID": "of-the-backup", "replicas": 4, "startTime": stamp(-99)})
    world.put(job("j"), stored(item, labels={"hesrpt.io/family": "bert"}))

    view = world.view()

    assert (view.stored.replicas, view.restored.replicas) == (4, 4)
    assert (view.arrival, view.family) == (START - 99, "bert")


@pytest.mark.parametrize("pool", ["default", "missing"])
@pytest.mark.parametrize(
    ("status", "created", "is_new"),
    [
        (None, 9000, False),
        ({"phase": "Pending"}, 9000, False),
        ({"phase": "Succeeded", "targetUID": "job-j"}, 9000, False),
        ({"phase": "Running", "targetUID": "earlier"}, 5, True),
        ({"phase": "Succeeded"}, 600, False),
        ({"phase": "Succeeded"}, 601, True),
    ],
)
def test_a_new_run_arrives_with_its_workload_and_without_the_last_programs_word(
    world, status, created, is_new, pool
):
    said = {"progress": "0.5", "max_replicas": "2", "saves_on_stop": "perhaps"}
    world.put(annotated(malleable_job(status, pool=pool), **said))
    world.put(stored(job("j"), creationTimestamp=stamp(created)))

    view = world.view()

    assert (view.arrival, view.report) == (
        (START + created, None) if is_new else (START, (0.5, 0, None))
    )
    assert (view.warning is None) == is_new
    assert pool == "missing" or view.target.limits == (Limits() if is_new else Limits(usable=2))


ALLOWED, DENIED = {"status": {"allowed": True}}, {"status": {"allowed": False}}


class Access:
    def __init__(self, clock, api, *answers):
        self.clock, self.api, self.wakes = clock, api, []
        self.access = ReportAccess(api, lambda: self.wakes.append(clock.elapsed))
        api.answers["POST"] += answers

    def refusal(self, report=None, seconds=0):
        """As it stands once the server has answered."""
        self.access.refusal(JOB_ID, "trainer", report)
        self.clock.sleep(seconds)
        return self.access.refusal(JOB_ID, "trainer", report)


def test_it_asks_once_whether_the_pods_account_may_patch_that_job(clock, api):
    access = Access(clock, api, ALLOWED)

    assert (access.refusal(seconds=9999), access.refusal(), access.wakes) == (None, None, [])

    attributes = {"verb": "patch", "group": "hesrpt.io", "resource": "malleablejobs"}
    spec = {
        "user": "system:serviceaccount:ns:trainer",
        "groups": ["system:serviceaccounts", "system:serviceaccounts:ns", "system:authenticated"],
        "resourceAttributes": attributes | {"namespace": "ns", "name": "j"},
    }
    path = "/apis/authorization.k8s.io/v1/namespaces/ns/localsubjectaccessreviews"
    assert api.writes == [("POST", path, {"spec": spec})]


def test_a_refusal_says_who_can_grant_the_right(clock, api):
    assert Access(clock, api, DENIED).refusal() == (
        "ReportsRefused",
        "Its pods' ServiceAccount, trainer, may not patch this MalleableJob, so any report of "
        "progress is refused. An administrator can grant that, or for jobs submitted later add ns "
        "to the chart's value reporterNamespaces; see docs/progress.md.",
    )


def test_a_refusal_is_checked_every_five_minutes_and_stands_until_it_is_lifted(clock, api):
    access = Access(clock, api, DENIED, DENIED, ALLOWED)
    assert access.refusal(seconds=300)

    assert (bool(access.refusal(seconds=1)), len(api.writes)) == (True, 1)
    assert (bool(access.refusal(seconds=301)), len(api.writes)) == (True, 2)
    assert (access.refusal(), access.wakes) == (None, [0, 602])


@pytest.mark.parametrize(
    ("report", "asks"),
    [(Report(0.5, START - 59), False), (Report(0.5, START - 60), True), (Report(1.0), False)],
)
def test_it_does_not_ask_while_reports_come_or_after_the_last(clock, api, report, asks):
    assert (bool(Access(clock, api, DENIED).refusal(report)), bool(api.writes)) == (asks, asks)


def test_a_further_report_ends_a_refusal_and_the_gap_after_it_is_asked_about_anew(clock, api):
    access = Access(clock, api, DENIED, ALLOWED)
    assert access.refusal(Report(0.1))

    assert access.access.refusal(JOB_ID, "trainer", Report(0.2)) is None
    assert (access.refusal(Report(0.2)), len(api.writes)) == (None, 2)


def test_a_review_that_fails_for_now_is_tried_again(clock, api):
    assert Access(clock, api, ApiError(503, "down"), DENIED).refusal(seconds=2)


def test_an_operator_that_may_not_ask_warns_of_nothing(clock, api, logged):
    assert Access(clock, api, ApiError(403, "no"), DENIED).refusal(seconds=60) is None
    assert logged() == [("DEBUG", "cannot review access", {"job": "ns/j", "error": "no"})]


def reporting():
    item = job("j", 1, serviceAccountName="trainer")
    item["spec"]["template"]["spec"]["containers"][0]["env"] = [{"name": "HESRPT_JOB"}]
    return item


@pytest.mark.parametrize(
    ("item", "ready", "progress", "asks"),
    [
        (reporting(), True, "0.5", True),
        (reporting(), True, "1", False),
        (reporting(), True, "nonsense", False),
        (reporting(), False, "0.5", False),
        (job("j", 1), True, "0.5", False),
    ],
)
def test_it_asks_only_for_a_running_job_that_is_set_up_to_report(
    clock, world, item, ready, progress, asks
):
    world.views = Views(world.caches, Access(clock, world.api, DENIED).access)
    world.put(objects.node("a"), item, annotated(malleable_job(), progress=progress))
    world.put(pod("p", "a", "j", ready=ready))

    world.view()
    clock.sleep(0)

    users = [body["spec"]["user"] for _, _, body in world.api.writes]
    assert users == ["system:serviceaccount:ns:trainer"] * asks


def test_the_answer_is_forgotten_with_its_job(clock, world):
    world.views = Views(world.caches, Access(clock, world.api, ALLOWED, ALLOWED).access)
    world.put(objects.node("a"), reporting(), pod("p", "a", "j"))

    for change in (world.put, world.delete, world.put):
        change(malleable_job())
        world.views.snapshot(0)
        clock.sleep(0)

    assert len(world.api.writes) == 2
