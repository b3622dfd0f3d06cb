"""`hesrpt cancel`."""

import sys
from typing import Annotated

import typer

from hesrpt.cli.cluster.options import Context, Kubeconfig, Namespace, ScaleKinds, connected
from hesrpt.model.errors import ClusterError, InputError


def cancel(
    names: Annotated[list[str], typer.Argument(metavar="JOB...")],
    namespace: Namespace = None,
    kubeconfig: Kubeconfig = None,
    context: Context = None,
    scale_kinds: ScaleKinds = None,
) -> None:
    """Stop jobs and remove them, with all that was made for them. Volumes are kept."""
    from hesrpt.backends.kube.client.api import ApiError
    from hesrpt.backends.kube.kinds.catalogue import catalogue
    from hesrpt.backends.kube.user.cancelling import cancel_job

    failures: list[Exception] = []
    with connected(kubeconfig, context) as api:
        kinds = catalogue(api, scale_kinds or [])
        for name in dict.fromkeys(names):
            try:
                for line in cancel_job(api, kinds, namespace or api.credentials.namespace, name):
                    print(line)
            except (ApiError, ClusterError, InputError) as error:
                failures.append(error)
        for failure in failures[:-1]:
            print(f"hesrpt: {failure}", file=sys.stderr)
        if failures:
            raise failures[-1]
