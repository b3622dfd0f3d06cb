"""What is kept of a pod, and what is said to ail it."""

import pytest

from hesrpt.backends.kube.records.containers import OwnContainers
from hesrpt.backends.kube.records.pod_health import Exit
from hesrpt.backends.kube.records.pods import read_pod
from hesrpt.backends.kube.records.templates import Constraints
from hesrpt.control.snapshot import Report
from hesrpt.model.selectors import Selector
from tests.e2e.rig import objects
from tests.kube.container_states import exited, looping, restarted, running, waiting, with_states
from tests.kube.virtual_time import START, stamp
from tests.kube.world import annotated, condition, pod, stored, with_condition

SELECTS = {"nodeSelector": {"gpu": "a100"}}


def read(*conditions, spec=None, **metadata):
    item = stored(objects.pod("p", **(spec or {})), **metadata)
    return read_pod(item | ({"status": {"conditions": list(conditions)}} if conditions else {}))


def test_a_running_pod_is_read_with_all_that_scheduling_rests_on():
    spec = SELECTS | {"nodeName": "a", "priority": 100, "preemptionPolicy": "Never"}
    spec |= {"terminationGracePeriodSeconds": 45, "labels": {"app": "j"}}
    spec["resourceClaims"] = [{"resourceClaimTemplateName": "t"}, {"resourceClaimName": "shared"}]

    seen = read(
        condition("PodScheduled"), condition("Ready", lastTransitionTime=stamp(9)), spec=spec
    )

    assert (seen.namespace, seen.name, seen.node, seen.labels) == ("ns", "p", "a", {"app": "j"})
    assert (seen.requests, seen.claim_templates) == ((("cpu", 3),), ("t",))
    assert seen.constraints == Constraints(Selector.of_labels({"gpu": "a100"}))
    assert (seen.priority, seen.preempts, seen.grace_period) == (100, False, 45)
    assert (seen.ready_at, seen.trouble, seen.unschedulable) == (START + 10, None, False)


def test_a_pod_that_was_just_created_has_nothing_against_it():
    seen = read()

    assert (seen.node, seen.ready_at, seen.trouble, seen.progress) == ("", None, None, None)
    assert (seen.priority, seen.preempts, seen.grace_period) == (0, True, 0)
    flags = (seen.terminating, seen.leaves_soon, seen.is_disrupted, seen.has_just_crashed)
    assert {*flags, seen.unschedulable, seen.awaits_quota, seen.part_of_node} == {False}


def test_a_pod_that_does_not_say_since_when_it_is_ready_has_been_from_the_start():
    assert read(condition("Ready")).ready_at == START + 1


def test_a_pod_that_is_being_resized_in_place_holds_what_it_was_allocated():
    item = with_states(stored(pod("p", "a")), main={"allocatedResources": {"cpu": "4"}})

    assert read_pod(item).requests == (("cpu", 4),)


@pytest.mark.parametrize(
    ("owner", "is_part"), [("DaemonSet", True), ("Node", True), ("Job", False)]
)
def test_a_daemons_pod_or_a_static_one_is_part_of_its_node(owner, is_part):
    seen = read(spec=SELECTS, ownerReferences=[{"kind": owner}])

    assert (seen.part_of_node, seen.constraints == Constraints()) == (is_part, is_part)


@pytest.mark.parametrize(("grace", "soon"), [(None, True), (3600, True), (3601, False)])
def test_a_deleted_pod_leaves_soon_unless_it_has_over_an_hour_of_grace(grace, soon):
    metadata = {"deletionGracePeriodSeconds": grace} if grace else {}

    seen = read(deletionTimestamp=stamp(5), **metadata)

    assert (seen.terminating, seen.leaves_soon) == (True, soon)


@pytest.mark.parametrize("status", [True, False])
def test_a_pod_is_disrupted_while_its_condition_says_so(status):
    assert read(condition("DisruptionTarget", str(status))).is_disrupted is status


@pytest.mark.parametrize(
    ("gate", "trouble"),
    [
        ("example.com/gate", ("PodsUnschedulable", "Pod p has no node: Gated: it waits")),
        ("kueue.x-k8s.io/admission", None),
    ],
)
def test_a_pod_without_a_node_is_unschedulable_unless_kueue_holds_it(gate, trouble):
    refused = condition("PodScheduled", "False", reason="Gated", message="it waits")

    seen = read(refused, spec={"schedulingGates": [{"name": gate}]})

    assert seen.trouble == trouble
    assert (seen.unschedulable, seen.awaits_quota) == (bool(trouble), not trouble)


def test_a_pods_report_is_dated_only_when_it_is_seen_to_change(clock):
    first = read_pod(annotated(pod("p", "a"), progress="0.1"))
    same = read_pod(annotated(pod("p", "a"), progress="0.1"), first)
    later = read_pod(annotated(pod("p", "a"), progress="0.2"), same)

    assert (first.progress, same.progress) == (Report(0.1), Report(0.1))
    assert later.progress == Report(0.2, clock.time())


def having(init=None, ready=False, **states):
    return read_pod(with_states(stored(pod("p", "a", ready=ready)), init, **states))


def crashing(how):
    return "PodsCrashing", f"Pod p is in CrashLoopBackOff{how}. See `hesrpt logs`."


@pytest.mark.parametrize(
    ("state", "trouble"),
    [
        (waiting("ContainerCreating"), None),
        (running(ready=False), None),
        ({}, None),
        (exited(1), None),
        (restarted(exited(0), exited(1)), None),
        (looping(255, reason="Unknown"), None),
        (looping(137, reason="OOMKilled"), crashing(" (OOMKilled, exit code 137)")),
        (restarted(exited(2), exited(1)), crashing(" (Error, exit code 2)")),
        (waiting("CrashLoopBackOff"), crashing("")),
        (
            waiting("ErrImagePull", message="not found"),
            ("PodsNotReady", "Pod p cannot start: ErrImagePull: not found"),
        ),
    ],
)
def test_what_ails_a_container_is_told_in_the_kubelets_words(state, trouble):
    assert having(main=state).trouble == trouble
    assert having(main=state, envoy=running(), restart_policy="Always").trouble == trouble


def test_a_pod_that_is_ready_has_no_trouble():
    assert having(ready=True, main=looping()).trouble is None


@pytest.mark.parametrize(
    ("last", "crashed"),
    [
        (exited(1, after=60), True),
        (exited(1, after=61), False),
        (exited(1, after=600, startedAt=None), True),
        (exited(1, finishedAt=None), True),
        (exited(0), False),
        (exited(137, reason="ContainerStatusUnknown"), False),
    ],
)
def test_a_container_has_just_crashed_if_its_last_run_was_brief_and_failed(last, crashed):
    state = restarted(running(), last)

    assert having(ready=True, main=state).has_just_crashed is crashed
    assert having(ready=True, main=state, envoy=running()).has_just_crashed is crashed


def test_a_sidecars_crash_is_not_the_pods():
    seen = having(ready=True, main=running(), envoy=restarted(running(), exited(1)))

    assert (seen.has_just_crashed, seen.ready_at) == (False, START + 1)


def test_each_containers_state_is_kept_only_if_there_are_several_and_not_all_are_well():
    assert having(main=looping()).containers == ()
    assert having(ready=True, main=running(), envoy=running()).containers == ()
    assert [each.name for each in having(main=running(), envoy=waiting()).containers] == [
        "main",
        "envoy",
    ]


@pytest.mark.parametrize(
    ("states", "ready_at"),
    [
        ({"main": running(5), "second": running(8), "envoy": looping()}, START + 9),
        ({"main": running(5), "second": waiting(), "envoy": looping()}, None),
        ({"main": running(5, ready=False), "envoy": looping()}, None),
        # Only a readiness gate can be holding this one back.
        ({"main": restarted(running(5), exited(0)), "envoy": running()}, None),
    ],
)
def test_a_pod_that_only_a_sidecar_keeps_unready_is_ready_with_its_programs(states, ready_at):
    assert having(**states).ready_at == ready_at


def test_an_init_container_of_its_own_that_fails_is_its_trouble():
    seen = having({"fetch": looping(7)}, main=waiting())

    assert (seen.trouble, seen.has_just_crashed) == (crashing(" (Error, exit code 7)"), True)


@pytest.mark.parametrize(
    ("main", "is_named"), [(waiting(), True), (running(ready=False), False), (exited(1), False)]
)
def test_a_sick_sidecar_is_blamed_only_while_the_program_has_not_started(main, is_named):
    message = (
        "Pod p waits for container istio-init, which is not the job's own and does not run. "
        "`kubectl describe pod` says why."
    )

    trouble = having({"istio-init": looping()}, main=main).trouble

    assert trouble == (("PodsNotReady", message) if is_named else None)


@pytest.mark.parametrize(
    ("state", "exit_", "words"),
    [
        (exited(1, message="a\nb\nKeyError\n"), Exit(1, START + 10, "KeyError"), " (KeyError)"),
        (exited(137, reason="OOMKilled"), Exit(137, START + 10, "OOMKilled"), " (OOMKilled)"),
        (exited(1, message="x" * 999), Exit(1, START + 10, "x" * 200), f" ({'x' * 200})"),
        (exited(0, message="done"), Exit(0, START + 10, "done"), ""),
        (exited(2, finishedAt=None), Exit(2, None, ""), ""),
        ({"state": {"terminated": {"reason": "Completed"}}}, Exit(0, None, ""), ""),
    ],
)
def test_a_program_that_has_ended_beside_a_sidecar_is_told_with_its_last_words(state, exit_, words):
    seen = having(main=state, envoy=running())

    assert (seen.exit, seen.ready_at) == (exit_._replace(sidecar="envoy"), None)
    assert seen.has_just_crashed is False
    assert seen.trouble == (
        "SidecarRunning",
        f"The program in pod p exited with code {exit_.code}{words}, but container envoy keeps "
        "the pod from ending. Make that a native sidecar, or leave it out.",
    )


@pytest.mark.parametrize(
    ("options", "has_ended"),
    [
        ({"main": exited(0), "restart_policy": "OnFailure"}, True),
        ({"main": exited(1), "restart_policy": "OnFailure"}, False),
        ({"main": exited(0), "restart_policy": "Always"}, False),
        ({"main": exited(1), "second": running()}, True),
        ({"main": exited(0), "second": running()}, False),
        ({"main": exited(0), "second": exited(0)}, True),
    ],
)
def test_a_program_has_ended_once_nothing_of_it_can_still_succeed(options, has_ended):
    assert bool(having(**options, envoy=running()).exit) is has_ended


@pytest.mark.parametrize(("main", "reason"), [(exited(1), None), (looping(), "PodsCrashing")])
def test_a_program_that_an_eviction_has_stopped_has_not_ended(main, reason):
    evicted = with_condition(stored(pod("p", "a")), "DisruptionTarget")

    seen = read_pod(with_states(evicted, main=main, envoy=running()))

    assert (seen.exit, seen.trouble and seen.trouble.reason) == (None, reason)


def test_a_pod_is_judged_again_by_its_template_unless_it_was_made_from_another():
    seen = having(acme=looping(), main=running(5))

    assert seen.trouble.reason == "PodsCrashing"
    assert seen.judged_by(OwnContainers(("main",))).ready_at == START + 6
    assert seen.judged_by(OwnContainers(("renamed",))) is seen
