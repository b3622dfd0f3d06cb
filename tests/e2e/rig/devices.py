"""Builders of the objects of Dynamic Resource Allocation."""

from tests.e2e.rig.objects import GPU

DRIVER = "gpu.example.com"


def _object(kind, name, spec):
    return {
        "apiVersion": "resource.k8s.io/v1",
        "kind": kind,
        "metadata": {"name": name},
        "spec": spec,
    }


def _selectors(*expressions):
    return [{"cel": {"expression": each}} for each in expressions]


def device_class(selector=f'device.driver == "{DRIVER}"'):
    spec = {"selectors": _selectors(selector), "extendedResourceName": GPU}
    return _object("DeviceClass", "gpu", spec)


def resource_slice(node, devices, memory="40Gi", driver=DRIVER, **pool):
    properties = {
        "attributes": {"model": {"string": "A"}},
        "capacity": {"memory": {"value": memory}},
    }
    spec = {
        "driver": driver,
        "nodeName": node,
        "pool": {"name": node, "generation": 1, "resourceSliceCount": 1} | pool,
        "devices": [{"name": f"gpu-{index}", **properties} for index in range(devices)],
    }
    return _object("ResourceSlice", f"{node}.{driver}", spec)


def claim_template(name, *selectors, count=1):
    exactly = {"deviceClassName": "gpu", "count": count, "selectors": _selectors(*selectors)}
    spec = {"devices": {"requests": [{"name": "gpu", "exactly": exactly}]}}
    return _object("ResourceClaimTemplate", name, {"spec": spec})


def claiming(template):
    """Options for a pod."""
    claims = [{"name": "gpu", "resourceClaimTemplateName": template}]
    return {"requests": {}, "resourceClaims": claims}


def at_least(memory):
    return f'device.capacity["{DRIVER}"].memory.compareTo(quantity("{memory}")) >= 0'
