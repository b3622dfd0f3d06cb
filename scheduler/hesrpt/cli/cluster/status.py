"""`hesrpt status`."""

from typing import Annotated

import typer

from hesrpt.cli.cluster.options import (
    AllNamespaces,
    Context,
    Kubeconfig,
    Listing,
    Namespace,
    connected,
)


def status(
    names: Annotated[list[str] | None, typer.Argument(metavar="[JOB]...")] = None,
    watch: Annotated[bool, typer.Option("--watch", "-w", help="Keep it up to date.")] = False,
    namespace: Namespace = None,
    all_namespaces: AllNamespaces = False,
    output: Annotated[
        Listing, typer.Option("--output", "-o", help="How to print it.")
    ] = Listing.TABLE,
    kubeconfig: Kubeconfig = None,
    context: Context = None,
) -> None:
    """Show who holds what, with progress, estimated finish and slowdown."""
    from hesrpt.cli.cluster.status_board import StatusBoard

    with connected(kubeconfig, context) as api:
        scope = None if all_namespaces else namespace or api.credentials.namespace
        board = StatusBoard(api, scope, names or [], output)
        if watch:
            board.watch()
        else:
            board.show()
