"""`hesrpt usage`."""

from typing import Annotated

import typer

from hesrpt.cli.cluster.options import Context, Kubeconfig, UsageFormat, client_for


def usage(
    since: Annotated[
        str, typer.Option(metavar="D|DATE", help="So long ago, as in 7d, or a date or time in UTC.")
    ] = "7d",
    until: Annotated[
        str | None, typer.Option(metavar="D|DATE", help="Likewise. Default: now.")
    ] = None,
    by: Annotated[
        list[str] | None,
        typer.Option(
            metavar="A,B", help="Any of namespace, team, user, pool and job. Default: namespace."
        ),
    ] = None,
    namespace: Annotated[
        str | None,
        typer.Option("--namespace", "-n", help="Default: all if you may read all, or else yours."),
    ] = None,
    all_namespaces: Annotated[
        bool, typer.Option("--all-namespaces", "-A", help="In every namespace, or fail.")
    ] = False,
    output: Annotated[
        UsageFormat, typer.Option("--output", "-o", help="How to print it.")
    ] = UsageFormat.TABLE,
    kubeconfig: Kubeconfig = None,
    context: Context = None,
) -> None:
    """Show the slot-hours, lost work and slowdown of a period's jobs, also of those deleted."""
    from hesrpt.cli.cluster.usage_output import print_usage

    client = client_for(kubeconfig, context, namespace)
    report = client.usage(since, until, by=by or "namespace", all_namespaces=all_namespaces or None)
    print_usage(report, output)
