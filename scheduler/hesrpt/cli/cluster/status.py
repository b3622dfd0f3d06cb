"""`hesrpt status`."""

from typing import Annotated

import typer

from hesrpt.cli.cluster.options import (
    AllNamespaces,
    Context,
    Family,
    Kubeconfig,
    LabelSelector,
    Listing,
    Namespace,
    connected,
)
from hesrpt.model.errors import InputError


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
    teams: Annotated[
        bool, typer.Option("--teams", help="Show each pool's teams in place of jobs.")
    ] = False,
    selector: LabelSelector = None,
    family: Family = None,
) -> None:
    """Show who holds what, with progress, estimated finish and slowdown."""
    from hesrpt.backends.kube.user.lookups import list_pools
    from hesrpt.cli.cluster.status_board import StatusBoard
    from hesrpt.cli.cluster.team_board import show_teams

    if teams and (names or watch or selector or family):
        raise InputError("--teams takes no job and no --watch; try `kubectl get mpool --watch`")
    with connected(kubeconfig, context) as api:
        if teams:
            show_teams(list_pools(api), output)
            return
        scope = None if all_namespaces else namespace or api.credentials.namespace
        board = StatusBoard(api, scope, names or [], output, selector, family)
        if watch:
            board.watch()
        else:
            board.show()
