"""`hesrpt logs`."""

import os
import sys
from typing import Annotated

import typer

from hesrpt.cli.cluster.options import (
    Context,
    Family,
    Kubeconfig,
    LabelSelector,
    Namespace,
    ScaleKinds,
    client_for,
)


def logs(
    name: Annotated[str | None, typer.Argument(metavar="[JOB]", help="A MalleableJob.")] = None,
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
    selector: LabelSelector = None,
    family: Family = None,
    from_claim: Annotated[
        bool | None,
        typer.Option(
            "--from-claim/--from-pods",
            help="Read only the checkpoint claim, or only the present pods. Default: both.",
        ),
    ] = None,
) -> None:
    """Print the log of a job's first replica, or of the one that made it fail."""
    client_for(kubeconfig, context, namespace, scale_kinds).stream_logs(
        *([] if name is None else [name]),
        selector=selector,
        family=family,
        write=write_line,
        follow=follow,
        all_pods=all_pods,
        tail=tail,
        from_claim=from_claim,
    )


def write_line(line: str) -> None:
    """As the bytes that the program wrote."""
    try:
        sys.stdout.buffer.write(line.encode(errors="surrogateescape"))
        sys.stdout.buffer.flush()
    except BrokenPipeError:
        # As under `| head`. Only this thread has been told, and nothing needs cleaning up.
        os._exit(0)
