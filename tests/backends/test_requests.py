"""What a pod effectively asks of its node."""

import pytest

from hesrpt.backends.kube.records.quantities import effective_requests, format_quantity
from hesrpt.model.errors import InputError
from hesrpt.model.quantities import quantity


def container(cpu, name="main", key="requests", **fields):
    return {"name": name, "resources": {key: {"cpu": str(cpu)}}, **fields}


def sidecar(cpu):
    return container(cpu, restartPolicy="Always")


RESIZING = {"containerStatuses": [container(5)]}
INFEASIBLE = RESIZING | {"conditions": [{"type": "PodResizePending", "reason": "Infeasible"}]}
SWAPPING = {"containerStatuses": [container(4, "a"), container(1, "b")]}
POD_LEVEL = {"containers": [{"name": "main"}], "resources": {"requests": {"cpu": "1"}}}
STILL_FOUR = {"resources": {"requests": {"cpu": "4"}}, "allocatedResources": {"cpu": "1"}}


@pytest.mark.parametrize(
    ("spec", "status", "cpu"),
    [
        ({"containers": [container(1), container("500m")]}, None, 1.5),
        ({"containers": [container(2, key="limits")]}, None, 2),
        ({"containers": [container(1)], "initContainers": [container(4), container(3)]}, None, 4),
        ({"containers": [container(1)], "initContainers": [sidecar(2), container(4)]}, None, 6),
        ({"containers": [container(3)], "initContainers": [container(4), sidecar(2)]}, None, 5),
        ({"containers": [container(1)], "resources": {"requests": {"cpu": "3"}}}, None, 3),
        ({"containers": [container(1)], "overhead": {"cpu": "250m"}}, None, 1.25),
        ({"containers": [container(2)]}, RESIZING, 5),
        ({"containers": [container(9)]}, RESIZING, 9),
        ({"containers": [container(9)]}, INFEASIBLE, 5),
        ({"containers": [container(1, "a"), container(4, "b")]}, SWAPPING, 5),
        ({"containers": [container(1)]}, STILL_FOUR, 4),
        (POD_LEVEL, STILL_FOUR, 4),
        (POD_LEVEL | {"resources": {"requests": {"cpu": "9"}}}, STILL_FOUR, 9),
        (POD_LEVEL | {"resources": {"requests": {"cpu": "9"}}}, STILL_FOUR | INFEASIBLE, 4),
        (POD_LEVEL | {"resources": {"limits": {"cpu": "2"}}}, None, 2),
    ],
)
def test_effective_requests(spec, status, cpu):
    assert effective_requests(spec, status) == (("cpu", cpu),)


@pytest.mark.parametrize("text", ["NaN", "Infinity", "-1", "lots", ""])
def test_what_is_not_a_quantity_is_refused(text):
    with pytest.raises(InputError):
        quantity(text)


@pytest.mark.parametrize("text", ["1", "100m", "1500m", "8Gi", "1536Mi", "1000"])
def test_a_quantity_is_written_as_it_was_read(text):
    assert format_quantity(quantity(text)) == text
