"""`hesrpt logs`."""

from typing import Annotated

import typer

from hesrpt.cli.cluster.options import Context, Kubeconfig, Namespace, ScaleKinds, connected


def logs(
    name: Annotated[str, typer.Argument(metavar="JOB", help="A MalleableJob.")],
    follow: Annotated[
        bool, typer.Option("--follow", "-f", help="Go on through resizes, until the job ends.")
    ] = False,
    all_pods: Annotated[
        bool, typer.Option("--all-pods", help="Every pod's, each line with the pod's name.")
    ] = False,
    tail: Annotated[int | None, typer.Option(min=0, help="Only so many past lines.")] = None,
    namespace: Namespace = None,
    kubeconfig: Kubeconfig = None,
    context: Context = None,
    scale_kinds: ScaleKinds = None,
) -> None:
    """Print the log of a job's first replica, or of the one that made it fail."""
    from hesrpt.backends.kube.kinds.catalogue import catalogue
    from hesrpt.backends.kube.user.lookups import get_job
    from hesrpt.cli.cluster.log_printer import LogPrinter

    with connected(kubeconfig, context) as api:
        job = get_job(api, namespace or api.credentials.namespace, name)
        printer = LogPrinter(api, catalogue(api, scale_kinds or []), job, all_pods, tail)
        if follow:
            printer.follow()
        else:
            printer.show()
