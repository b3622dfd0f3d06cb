"""`hesrpt release`."""

import pytest

from tests.cli.rig.fixtures import Ran
from tests.cli.rig.objects import malleable_job, pool, status, workload

NOTHING = Ran("No workload is parked.\n")


def parked(name, namespace="ml", kind="Job"):
    job = malleable_job(name, kind=kind, namespace=namespace)
    return job, workload(kind, name, 0, consents_to=name, namespace=namespace)


def test_a_parked_job_gets_its_minimum_unless_it_has_changed_meanwhile(run, server):
    server.add(
        malleable_job(spec={"minReplicas": 3}, status=status("Parked")), workload(replicas=0)
    )

    assert run("release") == Ran("ml/train went from 0 to 3\n")
    assert server.bodies("PATCH ml/jobs/train") == [
        [
            {"op": "test", "path": "/metadata/uid", "value": "uid-job-train"},
            {"op": "test", "path": "/spec/parallelism", "value": 0},
            {"op": "test", "path": "/metadata/annotations/hesrpt.io~1job", "value": "train"},
            {"op": "add", "path": "/spec/parallelism", "value": 3},
        ]
    ]


def test_the_range_that_the_workload_was_started_with_is_kept(run, server):
    elastic = {"hesrpt.io/elastic": "true", "hesrpt.io/replica-range": "2:8"}
    indexed = {"completionMode": "Indexed", "completions": 1}
    server.add(malleable_job(), workload(replicas=0, annotations=elastic, spec=indexed))

    assert run("release") == Ran("ml/train went from 0 to 2\n")


def test_a_listed_kind_is_released_through_its_scale(run, server):
    server.add(*parked("a", kind="ReplicaSet"))

    assert run("release --scale-kind apps/v1/replicasets/ReplicaSet").code == 0
    assert server.writes == ["PATCH ml/replicasets/a/scale"]


@pytest.mark.parametrize(
    ("job", "target"),
    [
        (malleable_job(), workload(replicas=1)),
        (malleable_job(), workload(replicas=0, consents_to="another")),
        (malleable_job(), workload(replicas=0, status={"succeeded": 1})),
        (malleable_job(), workload(replicas=0, spec={"suspend": True})),
        (malleable_job(), workload(name="another", replicas=0)),
        (malleable_job(spec={"suspend": True}), workload(replicas=0)),
        (malleable_job(spec={"step": 0}), workload(replicas=0)),
        (malleable_job(status=status("Failed")), workload(replicas=0)),
    ],
)
def test_what_the_operator_did_not_park_is_left_as_it_is(run, server, job, target):
    server.add(job, target)

    assert (run("release"), server.writes) == (NOTHING, [])


@pytest.mark.parametrize(
    ("flags", "released"), [("", "cv/b ml/a"), ("-n cv", "cv/b"), ("-n cv -A", "cv/b ml/a")]
)
def test_every_namespace_is_covered_unless_one_is_named(run, server, flags, released):
    server.add(*parked("a"), *parked("b", "cv"))

    assert run(f"release {flags}").lines == [f"{job} went from 0 to 1" for job in released.split()]


@pytest.mark.parametrize(
    ("flags", "verb", "writes"), [("", "went", 2), ("--dry-run", "would go", 0)]
)
def test_the_retries_go_back_to_kubernetes_and_a_dry_run_only_says_so(
    run, server, flags, verb, writes
):
    counted = {"hesrpt.io/retries": "1", "hesrpt.io/crashed-pods": "train-x"}
    target = workload(replicas=0, annotations=counted, spec={"backoffLimit": 2**31 - 1})
    server.add(malleable_job(), target)

    assert run(f"release {flags}") == Ran(
        f"ml/train is left to Kubernetes, with --retries 0\nml/train {verb} from 0 to 1\n"
    )
    assert server.writes == ["PATCH ml/jobs/train"] * writes


def test_one_that_cannot_be_released_stops_no_other(run, server):
    server.add(malleable_job("a", kind="ReplicaSet", status=status(targetUID="u")))
    server.add(*parked("b"), *parked("c"), *parked("d"), *parked("e"))
    server.refuse("PATCH ml/jobs/c", 422, "it has changed")

    assert run("release") == Ran(
        "".join(f"ml/{name} went from 0 to 1\n" for name in "bde"),
        "ml/a: pass --scale-kind for ReplicaSet, as the operator had\n"
        "ml/c: it has changed\n"
        "hesrpt: 2 could not be released, and 3 were\n",
        code=1,
    )


def test_a_job_that_has_never_had_a_pool_starts_in_the_one_that_it_waited_in(run, server):
    waiting = status("Parked", pool="h100", routing={"speed": 2})
    server.add(malleable_job(spec={"pools": ["a100", "h100"]}, status=waiting))
    server.add(
        workload(replicas=5, spec={"suspend": True}), pool("h100", nodeSelector={"gpu": "h"})
    )

    assert run("release") == Ran("ml/train went from 0 to 1\n")
    [patch] = server.bodies("PATCH ml/jobs/train")
    changes = {each["path"]: each["value"] for each in patch}
    assert changes["/spec/template/spec/nodeSelector"] == {"gpu": "h"}
    assert (changes["/spec/parallelism"], changes["/spec/suspend"]) == (1, False)
