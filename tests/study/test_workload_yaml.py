import gc
import json

import pytest

from hesrpt.model.errors import InputError
from hesrpt.study.workloads import read_workload


def manifest(name="a", metadata="", spec="size: 1h\n  speedup: {p: 0.5}"):
    return (
        "apiVersion: hesrpt.io/v1alpha1\nkind: MalleableJob\n"
        f"metadata: {{name: {name}{metadata}}}\nspec:\n  {spec}\n"
    )


def test_other_kinds_and_empty_documents_are_passed_over(saved):
    others = [
        "kind: Job\nspec: {}\n",
        "# nothing\n",
        "apiVersion: hesrpt.io/v1alpha1\nkind: MalleablePool\n",
    ]
    jobs = read_workload(saved("---\n".join([manifest("a"), *others, manifest("b")])))
    assert [(job.name, job.arrival, job.spec.size) for job in jobs] == [
        ("a", 0, 3600),
        ("b", 0, 3600),
    ]


def test_a_list_from_kubectl_arrives_by_creation_time(saved):
    items = [
        {
            "kind": "MalleableJob",
            "metadata": {"name": name, "namespace": namespace, "creationTimestamp": created},
            "spec": {"size": 60, "speedup": {"amdahl": 0.9}},
            "status": {"phase": "Running"},
        }
        for namespace, name, created in [
            ("red", "train", "2024-03-01T10:05:00Z"),
            ("blue", "train", "2024-03-01T10:00:00Z"),
            ("blue", "test", None),
        ]
    ]
    jobs = read_workload(saved(json.dumps({"kind": "List", "items": items})))
    assert [(job.name, job.arrival) for job in jobs] == [
        ("red/train", 300),
        ("blue/train", 0),
        ("test", 0),
    ]


def test_anchors_and_exponents_are_read(saved):
    text = (
        "- {kind: MalleableJob, metadata: {name: a}, spec: &spec {size: 1e3, speedup: {p: 8e-1}}}\n"
        "- {kind: MalleableJob, metadata: {name: b}, spec: {<<: *spec, size: 5}}\n"
    )
    jobs = read_workload(saved(f"kind: List\nitems:\n{text}"))
    assert [(job.spec.size, job.spec.speedup.p) for job in jobs] == [(1000, 0.8), (5, 0.8)]


BOMB = "kind: Job\na0: &a0 [x, x]\n" + "".join(
    f"a{n}: &a{n} [*a{n - 1}, *a{n - 1}]\n" for n in range(1, 40)
)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (manifest() + "  maxReplica: 4\n", "line 7: spec.maxReplica: is not a known field"),
        (manifest() + "maxReplicas: 4\n", "line 7: maxReplicas: is not a known field"),
        (manifest() + "  size: 2h\n", "line 7: 'size' is given twice"),
        (manifest() + manifest("b"), "line 7: 'apiVersion' is given twice: is a '---' missing"),
        (manifest() + "---\n" + manifest(), "line 10: the name 'a' is also on line 3"),
        (manifest(spec="size: 1:30\n  speedup: {p: 1}"), "line 5: spec.size: '1:30' is not a dur"),
        (manifest(spec="size: .nan\n  speedup: {p: 1}"), "line 5: spec.size: nan is not a dur"),
        (manifest(spec="size: 0\n  speedup: {p: 1}"), "line 4: spec: size must be from"),
        (manifest(metadata=", creationTimestamp: soon"), "line 3: metadata.creationTimestamp"),
        (manifest(name="''"), "line 3: metadata.name: is required"),
        (manifest().replace("MalleableJob", "MaleableJob"), "line 2: .*is it MalleableJob"),
        (manifest().replace("v1alpha1", "v9"), "line 1: apiVersion: must be hesrpt.io/v1alpha1"),
        (manifest().replace("  size", "\tsize"), "line 5: .*indent with spaces"),
        (manifest() + "  step: !!int many\n", "does not fit its !!tag"),
        (manifest() + "  step: !!python/name:len\n", "line 7: not valid YAML"),
        ("kind: Job\n", "no object of kind MalleableJob"),
        (BOMB, "over 1,000,000 values"),
        ("kind: List\nitems: &items [*items]\n", "over 1,000,000 values"),
        ("kind: " + "[" * 70 + "]" * 70, "over 64 levels deep"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_bad_manifest_is_refused_with_the_place(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        read_workload(saved(text))


def test_a_refused_manifest_leaves_the_garbage_collector_running(saved):
    with pytest.raises(InputError):
        read_workload(saved(manifest() + "  size: 2h\n"))
    assert gc.isenabled()
