"""`hesrpt wait`."""

from itertools import permutations

import pytest

from tests.cli.rig.fixtures import Ran, refused
from tests.cli.rig.objects import condition, malleable_job, pod, stamp, status, workload

TRAIN = "ml/malleablejobs/train"
FAILED = "train failed after 1h.\n"


def ended(phase, *conditions, **fields):
    return status(phase, **{"finishTime": stamp(0), "conditions": list(conditions)} | fields)


def test_it_returns_the_moment_that_the_job_succeeds(run, server, clock):
    server.add(malleable_job(status=status("Parked")), malleable_job("another"))
    clock.at(50, server.change, TRAIN, {"status": status("Running", 2)})
    clock.at(90, server.change, TRAIN, {"status": ended("Succeeded", slowdown=1.254)})

    assert run("wait train") == Ran("train succeeded after 1h, 1.25 times as long as alone.\n")
    assert (clock.now, server.writes) == (90, [])


@pytest.mark.parametrize("is_over_already", [False, True])
@pytest.mark.parametrize("order", list(permutations(["a", "bad", "c"])))
def test_each_job_is_reported_and_one_failure_fails_the_whole(
    run, server, clock, order, is_over_already
):
    for at, name in enumerate(order, 1):
        end = ended("Failed" if name == "bad" else "Succeeded")
        server.add(malleable_job(name, status=end if is_over_already else None))
        clock.at(at, server.change, f"ml/malleablejobs/{name}", {"status": end})

    assert run(f"wait {' '.join(order)}") == Ran(
        "".join(f"{name} succeeded after 1h.\n" for name in order if name != "bad"),
        "bad failed after 1h.\n",
        code=1,
    )


@pytest.mark.parametrize(
    ("fields", "took"),
    [
        ({"startTime": stamp(-90)}, "1m30s"),
        ({"finishTime": None}, "0s"),
        ({"finishTime": stamp(-4000)}, "0s"),
    ],
)
def test_the_time_taken_counts_from_the_start_and_is_never_negative(run, server, fields, took):
    server.add(malleable_job(status=ended("Succeeded", **fields)))

    assert run("wait train") == Ran(f"train succeeded after {took}.\n")


@pytest.mark.parametrize(("timeout", "seconds"), [("0", 0), ("20s", 20), ("150s", 150)])
def test_at_the_timeout_it_names_those_that_have_not_ended(run, server, clock, timeout, seconds):
    server.add(
        malleable_job("a"), malleable_job("b", status=ended("Succeeded")), malleable_job("c")
    )

    assert run(f"wait a b c --timeout {timeout}") == Ran(
        "b succeeded after 1h.\n", f"hesrpt: not ended after {timeout}: a, c\n", code=1
    )
    assert clock.now == seconds


def test_at_the_timeout_it_says_which_job_is_paused(run, server):
    server.add(malleable_job("a", spec={"suspend": True}), malleable_job("b"))

    assert run("wait a b --timeout 1s").err == "hesrpt: not ended after 1s: a (paused), b\n"


def test_a_job_that_has_ended_is_no_timeout_however_short(run, server):
    server.add(malleable_job(namespace="cv", status=ended("Succeeded")), malleable_job())

    assert run("wait train -n cv --timeout 0") == Ran("train succeeded after 1h.\n")
    assert not server.sent("GET malleablejobs")


def test_a_wrong_name_or_timeout_is_refused_before_any_waiting(run, server):
    server.add(malleable_job())

    assert run("wait train trian") == refused("there is no MalleableJob 'trian' in namespace ml")
    assert run("wait train --timeout soon").err.startswith("hesrpt: --timeout: ")


@pytest.mark.parametrize("is_made_again", [False, True])
def test_a_job_that_is_deleted_has_not_succeeded_whatever_takes_its_name(
    run, server, clock, is_made_again
):
    server.add(malleable_job())
    clock.at(5, server.remove, TRAIN)
    if is_made_again:
        server.refuse("WATCH *", 410, times=1)
        clock.at(0.1, server.add, malleable_job(uid="new", status=ended("Succeeded")))

    assert run("wait train") == Ran(err="train was deleted before it ended.\n", code=1)


def test_it_waits_for_a_missing_target_but_not_for_a_deleted_one(run, server, clock):
    def unaccepted(reason, message):
        return status("Pending", conditions=[condition("Accepted", False, reason, message)])

    server.add(malleable_job(status=unaccepted("TargetMissing", "Create it.")))
    clock.at(5, server.change, TRAIN, {"status": unaccepted("TargetDeleted", "It is\ngone.")})

    assert run("wait train") == Ran(err="train cannot end. It is\\ngone.\n", code=1)


def test_it_outlasts_an_outage(run, server, clock):
    server.add(malleable_job())
    server.refuse("WATCH *", 503, times=5)
    clock.at(2, server.change, TRAIN, {"status": ended("Succeeded")})

    assert run("wait train")[::2] == ("train succeeded after 1h.\n", 0)


def test_a_success_that_is_in_doubt_comes_with_a_warning(run, server):
    early = condition("WorkComplete", False, "EndedEarly", "It ended\nat 40%.")
    finished = condition("Finished", True, "Succeeded", "The job succeeded. Its Job is gone.")
    server.add(malleable_job(status=ended("Succeeded", early, finished)))
    server.add(workload(), pod("train-x", exit_code=1))

    assert run("wait train") == Ran(
        "train succeeded after 1h.\n",
        "hesrpt: warning: train: It ended\\nat 40%. Its Job is gone.\n",
    )


def test_a_failure_comes_with_its_cause_and_the_last_words_of_the_last_pod_to_fail(run, server):
    cause = condition("Finished", True, "Failed", "BackoffLimitExceeded:\ntoo many")
    words = "1\n2\n3\n4\n\x1b[31m5\n6\n7\n\n"
    server.add(malleable_job(status=ended("Failed", cause)), workload())
    server.add(pod("train-a", 0, exit_code=1, created=-60), pod("train-c", 2, created=-10))
    server.add(pod("train-b", 1, exit_code=2, created=-30, said=words))
    server.add(pod("other-a", exit_code=3, app="other", created=-5))

    assert run("wait train").err == (
        f"{FAILED}BackoffLimitExceeded:\\ntoo many\n"
        "Pod train-b exited with code 2 (Error).\n3\n4\n [31m5\n6\n7\n"
    )


def container(**fields):
    return {"containerStatuses": [{"name": "main", **fields}]}


OUT_OF_MEMORY = {"terminated": {"exitCode": 137, "reason": "OOMKilled"}}


@pytest.mark.parametrize(
    ("state", "told"),
    [
        (container(state=OUT_OF_MEMORY), "Pod p exited with code 137 (OOMKilled).\n"),
        (
            container(state={"waiting": {}}, lastState=OUT_OF_MEMORY),
            "Pod p exited with code 137 (OOMKilled).\n",
        ),
        (
            {"reason": "Evicted", "message": "It exceeds its limit."},
            "Pod p exited with code 1 (Error).\nEvicted: It exceeds its limit.\n",
        ),
        ({"reason": "NodeShutdown"}, ""),
        (container(state={"terminated": {"exitCode": 143}}), ""),
        (container(state={"terminated": {"exitCode": 0}}), ""),
        (container(state={"waiting": {}}), ""),
        ({"containerStatuses": None}, ""),
    ],
)
def test_a_pod_is_blamed_only_for_a_failure_of_its_own(run, server, state, told):
    server.add(
        malleable_job(status=ended("Failed")), workload(), pod("p", exit_code=1, status=state)
    )

    assert run("wait train") == Ran(err=FAILED + told, code=1)


def test_a_failure_is_reported_to_a_user_who_may_not_see_pods(run, server):
    server.add(malleable_job(status=ended("Failed")), workload(), pod("p", exit_code=1))
    server.refuse("GET ml/pods", 403)

    assert run("wait train") == Ran(err=FAILED, code=1)
