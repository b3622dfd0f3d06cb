"""Whose fault a failed pod is said to be, and when it failed."""

import pytest

from hesrpt.backends.kube.records.containers import OwnContainers
from hesrpt.backends.kube.records.pod_failures import failed_at, node_fault, why_it_failed
from tests.kube.container_states import exited, waiting, with_states
from tests.kube.virtual_time import START, stamp
from tests.kube.world import condition, pod, stored

LOST = exited(137, reason="ContainerStatusUnknown")
PREEMPTED = condition("DisruptionTarget", reason="PreemptionByScheduler", message="for another")
NO_FAULT = "That is no fault of the job, but Kubernetes may wait up to 10m to replace such pods."
CRASHING = (
    "PodsCrashing",
    "Pods of its Job have failed, so the next are made ever later. See `hesrpt logs`.",
)


def failed(status=None, **states):
    item = stored(pod("p", "a")) | {"status": {"phase": "Failed"} | (status or {})}
    return with_states(item, **states) if states else item


@pytest.mark.parametrize(
    ("item", "words"),
    [
        (failed({"conditions": [PREEMPTED]}), "PreemptionByScheduler: for another"),
        (
            failed({"conditions": [PREEMPTED], "reason": "Evicted", "message": "low"}),
            "Evicted: low",
        ),
        (failed({"conditions": [condition("DisruptionTarget")]}), "DisruptionTarget"),
        (failed({"reason": "Evicted"}), "Evicted"),
        (
            failed({"reason": "OutOfcpu", "message": "exceeds its limit"}),
            "OutOfcpu: exceeds its limit",
        ),
        (failed({"reason": "x" * 999}), "x" * 300),
        (failed(main=LOST), "ContainerStatusUnknown"),
        (failed(main=LOST, envoy=exited(1)), "ContainerStatusUnknown"),
        (failed(main=LOST, second=exited(1)), None),
        (failed({"reason": "Evicted", "message": "usage exceeds the limit"}), None),
        (failed({"reason": "DeadlineExceeded"}), None),
        (failed(main=exited(1)), None),
        (stored(pod("p", "a")) | {"status": None}, None),
    ],
)
def test_a_nodes_fault_is_told_in_the_clusters_words(item, words):
    assert node_fault(item) == words


@pytest.mark.parametrize(
    ("item", "problem"),
    [
        (
            failed({"reason": "OutOfcpu"}),
            ("PodsLost", f"Node a rejected or lost pod p (OutOfcpu). {NO_FAULT}"),
        ),
        (
            failed({"reason": "NodeLost"}) | {"spec": {"containers": []}},
            ("PodsLost", f"Node unknown rejected or lost pod p (NodeLost). {NO_FAULT}"),
        ),
        (failed(main=exited(143)), ("PodsLost", f"Pod p was stopped by SIGTERM. {NO_FAULT}")),
        (
            failed(main=exited(0), envoy=exited(1), daprd=exited(1)),
            ("PodsNotReady", "Pod p failed in container daprd, which is not the job's own."),
        ),
        (failed(main=exited(143), second=exited(1)), CRASHING),
        (failed(main=exited(1), envoy=exited(1)), CRASHING),
        (failed(init={"fetch": exited(1)}, main=waiting()), CRASHING),
        (failed({"reason": "DeadlineExceeded"}, main=exited(0), envoy=exited(137)), CRASHING),
        (failed(), CRASHING),
    ],
)
def test_the_owner_is_told_whose_fault_it_is(item, problem):
    assert why_it_failed(item) == problem


@pytest.mark.parametrize(
    ("main", "program", "reason"),
    [
        (exited(0), "main", "PodsNotReady"),
        (LOST, "main", "PodsLost"),
        (exited(0), "renamed", "PodsCrashing"),
    ],
)
def test_the_template_tells_which_containers_are_the_jobs_own(main, program, reason):
    item = failed(main=main, acme=exited(1))

    assert why_it_failed(item, OwnContainers((program,))).reason == reason


@pytest.mark.parametrize(
    ("item", "seconds"),
    [
        (failed(), 0),
        (failed({"startTime": stamp(3)}), 3),
        (failed({"startTime": stamp(3), "conditions": [{"lastTransitionTime": stamp(5)}, {}]}), 5),
        (failed({"conditions": [{"lastTransitionTime": stamp(5)}]}, main=exited(1, after=8)), 8),
    ],
)
def test_a_pod_failed_at_the_latest_of_its_timestamps(item, seconds):
    assert failed_at(item) == START + seconds
