"""`hesrpt release`."""

import sys
from typing import Annotated

import typer

from hesrpt.cli.cluster.options import AllNamespaces, Context, Kubeconfig, ScaleKinds, connected
from hesrpt.model.errors import ClusterError


def release(
    namespace: Annotated[
        str | None, typer.Option("--namespace", "-n", help="Only this one. Default: all.")
    ] = None,
    all_namespaces: AllNamespaces = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say what it would do.")] = False,
    kubeconfig: Kubeconfig = None,
    context: Context = None,
    scale_kinds: ScaleKinds = None,
) -> None:
    """Give each parked workload its minimum, and let Kubernetes count retries again.

    Stop the operator first, or it parks them again.
    """
    from hesrpt.backends.kube.client.api import ApiError
    from hesrpt.backends.kube.kinds.catalogue import catalogue
    from hesrpt.backends.kube.user.lookups import list_jobs
    from hesrpt.backends.kube.user.releasing import release_job
    from hesrpt.backends.kube.write.retries import hand_back_retries

    released = failed = 0
    with connected(kubeconfig, context) as api:
        kinds = catalogue(api, scale_kinds or [])
        for job in list_jobs(api, None if all_namespaces else namespace):
            own = job.declaration.id
            try:
                replicas = release_job(api, kinds, job, dry_run=dry_run)
                # A submitted Job has the name of its MalleableJob.
                retries = hand_back_retries(api, own.namespace, own.name, dry_run=dry_run)
            except (ApiError, ClusterError) as error:
                print(f"{own}: {error}", file=sys.stderr)
                failed += 1
                continue
            if retries is not None:
                print(f"{own} is left to Kubernetes, with --retries {retries}")
            if replicas is not None:
                print(f"{own} {'would go' if dry_run else 'went'} from 0 to {replicas}")
                released += 1
    if failed:
        raise ClusterError(f"{failed} could not be released, and {released} were")
    if not released:
        print("No workload is parked.")
