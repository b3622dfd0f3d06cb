import pytest

from hesrpt.model.errors import InputError
from hesrpt.model.job import JobSpec
from hesrpt.model.manifest import parse_job_spec, parse_speedup, speedup_manifest
from hesrpt.model.selectors import Selector, Taint, Toleration, tolerates_all
from hesrpt.model.speedup import Amdahl, Measured, PowerLaw

SPEC = {"size": "8h", "speedup": {"p": 1}}


def test_only_size_and_speedup_are_needed():
    assert parse_job_spec(SPEC) == JobSpec(28_800, PowerLaw(1.0), resize_cost=30)


def test_a_job_can_say_how_often_it_saves_and_how_long_it_must_run():
    spec = parse_job_spec(SPEC | {"checkpointInterval": "30m", "minRunTime": 600}, exact=True)

    assert (spec.checkpoint_interval, spec.min_run_time) == (1800, 600)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"size": True}, "spec.size: True is not a duration"),
        ({"size": 0}, "size must be from"),
        ({"speedup": {"p": 0.5, "amdahl": 0.5}}, "exactly one of"),
        ({"speedup": {"p": float("nan")}}, "spec.speedup.p"),
        ({"speedup": {"points": [{"replicas": 2}]}}, "spec.speedup.points.0.speedup: is required"),
        ({"minReplicas": "2"}, "spec.minReplicas"),
        ({"minReplicas": 3, "maxReplicas": 2}, "maximum of replicas must be from 3"),
        ({"checkpointInterval": 0}, "the checkpoint interval must be from"),
        ({"minRunTime": "soon"}, "spec.minRunTime: 'soon' is not a duration"),
        ({"maxReplica": 2}, "spec.maxReplica: is not a known field"),
    ],
)
def test_a_wrong_field_is_named(change, message):
    with pytest.raises(InputError, match=message):
        parse_job_spec(SPEC | change, exact=True)


@pytest.mark.parametrize(
    "curve",
    [
        PowerLaw(0.5),
        Amdahl(0.9),
        Measured.through([(1, 1)]),
        Measured.through((count, count / 2) for count in range(2, 66)),
    ],
)
def test_a_curve_reads_back_as_it_was_written(curve):
    assert parse_speedup(speedup_manifest(curve)) == curve


@pytest.mark.parametrize(
    ("text", "matches"),
    [
        ("app=web", True),
        ("app==web,tier in (a, b)", True),
        ("tier notin (a,b)", False),
        ("app!=web", False),
        ("app,!canary", True),
        ("example.com/other", False),
    ],
)
def test_a_selector_string_means_what_it_does_to_kubernetes(text, matches):
    assert Selector.from_string(text).matches({"app": "web", "tier": "b"}) is matches


@pytest.mark.parametrize(
    ("toleration", "tolerated"),
    [
        (Toleration("gpu", value="yes"), True),
        (Toleration("gpu"), False),
        (Toleration("gpu", "Exists"), True),
        (Toleration(operator="Exists"), True),
        (Toleration("gpu", "Exists", effect="NoExecute"), False),
    ],
)
def test_tolerations(toleration, tolerated):
    taints = [Taint("gpu", "yes"), Taint("busy", effect="PreferNoSchedule")]

    assert tolerates_all((toleration,), taints) is tolerated
