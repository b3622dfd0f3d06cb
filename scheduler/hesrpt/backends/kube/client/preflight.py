"""Finds out early whether the cluster can be used, and says in one line what to do if not.

`check_cluster` asks the server whether it serves MalleableJobs. `explained` turns any failed
request into an error that names a remedy.
"""

from http import HTTPStatus

from hesrpt.backends.kube.client.api import NETWORK, Api, ApiError
from hesrpt.backends.kube.client.resources import MALLEABLE_JOBS, discovery_path
from hesrpt.model.errors import ClusterError

_NO_CRD = "the MalleableJob CRD is not installed: run `kubectl apply -f manifests/crds/`"


def check_cluster(api: Api) -> None:
    try:
        served = api.get(discovery_path(MALLEABLE_JOBS.api_version)).get("resources", ())
    except ApiError as error:
        if error.status == HTTPStatus.NOT_FOUND:
            raise ClusterError(_NO_CRD) from None
        raise explained(api, error) from None
    if MALLEABLE_JOBS.plural not in (resource["name"] for resource in served):
        raise ClusterError(_NO_CRD)


def explained(api: Api, error: ApiError) -> ClusterError:
    host = api.credentials.host
    if error.status == NETWORK:
        return ClusterError(
            f"cannot reach the cluster at {host} ({error}): check that it is running, "
            "or choose another with --kubeconfig or --context"
        )
    if error.status == HTTPStatus.UNAUTHORIZED:
        return ClusterError(f"the cluster at {host} refused these credentials: log in again")
    if error.status == HTTPStatus.FORBIDDEN:
        return ClusterError(f"{error}. Ask for that right; docs/security.md lists those needed")
    return ClusterError(f"the cluster at {host} answered {error.status}: {error}")
