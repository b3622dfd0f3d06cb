"""What the chart's Deployment and its pods tell about the operator, to a user who may see them.

When no operator leads, the cause is usually here: the chart is missing, is a dry-run or is scaled
to 0, or its pods are refused or cannot start.
"""

from contextlib import suppress
from itertools import chain

from hesrpt.backends.kube.client.api import Api, ApiError
from hesrpt.backends.kube.client.resources import PODS, Json, Resource
from hesrpt.backends.kube.records.metadata import true_conditions
from hesrpt.model.selectors import Selector

_DEPLOYMENTS = Resource("apps/v1", "deployments", "Deployment")
_OURS = "app.kubernetes.io/name=hesrpt"
_IMAGE_FAULTS = ("ErrImagePull", "ImagePullBackOff", "ErrImageNeverPull", "InvalidImageName")


def why_none_leads(api: Api, namespace: str | None) -> tuple[str, str]:
    """Why no operator leads, or "" if that is unknown, and what to do about it."""
    try:
        found = _deployments(api, namespace)
        if not found:
            return (
                f"The chart is not installed{f' in {namespace}' if namespace else ''}.",
                "Install it; see docs/install.md. An operator that you run by hand shows here "
                "only with --leader-elect.",
            )
        return _why_not(api, min(found, key=_is_dry_run))
    except ApiError:
        return "", f"Look at the operator's pods: `kubectl get pods -A -l {_OURS}`."


def workload_namespace(api: Api, namespace: str) -> str | None:
    """The only namespace that the live operator in `namespace` manages. None if all, or unknown."""
    with suppress(ApiError):
        live = (each for each in _deployments(api, namespace) if not _is_dry_run(each))
        for argument in chain.from_iterable(map(_arguments, live)):
            if argument.startswith("--namespace="):
                return argument.partition("=")[2]
    return None


def _deployments(api: Api, namespace: str | None) -> list[Json]:
    return list(api.get(_DEPLOYMENTS.path(namespace), {"labelSelector": _OURS})["items"])


def _arguments(deployment: Json) -> list[str]:
    containers = deployment["spec"]["template"]["spec"]["containers"]
    return [argument for each in containers for argument in each.get("args", ())]


def _is_dry_run(deployment: Json) -> bool:
    return "--dry-run" in _arguments(deployment)


def _why_not(api: Api, deployment: Json) -> tuple[str, str]:
    namespace, name = deployment["metadata"]["namespace"], deployment["metadata"]["name"]
    kubectl = f"kubectl -n {namespace}"
    if _is_dry_run(deployment):
        return "The install is a dry-run.", "To go live, upgrade with --set dryRun.enabled=false."
    if not deployment["spec"].get("replicas"):
        remedy = f"Run `{kubectl} scale deployment {name} --replicas=2`."
        return f"Deployment {name} is scaled to 0.", remedy
    if failure := true_conditions(deployment).get("ReplicaFailure"):
        remedy = "Change the chart's values, or the policy, so that they are admitted."
        return f"Its pods are refused: {failure.get('message', '')}", remedy
    selector = Selector.from_manifest(deployment["spec"]["selector"]).to_string()
    for pod in api.get(PODS.path(namespace), {"labelSelector": selector})["items"]:
        reason, words = _why_stuck(pod)
        if not reason:
            continue
        cause = f"Pod {pod['metadata']['name']} is in {reason}: {words}".rstrip(": ")
        if reason in _IMAGE_FAULTS:
            return cause, "Build and push the image, and name it in the value image.repository."
        return cause, f"See `{kubectl} describe pod {pod['metadata']['name']}`, and its log."
    return "", f"Read the operator's log: `{kubectl} logs deployment/{name}`."


def _why_stuck(pod: Json) -> tuple[str, str]:
    status = pod.get("status") or {}
    states = [each.get("state", {}).get("waiting") for each in status.get("containerStatuses", ())]
    states += [
        each for each in status.get("conditions", ()) if each.get("reason") == "Unschedulable"
    ]
    state = next(filter(None, states), None) or {}
    return state.get("reason", ""), state.get("message", "")
