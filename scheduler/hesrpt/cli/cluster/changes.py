"""`hesrpt pause`, `resume`, `rerun` and `edit`."""

from typing import Annotated

import typer

from hesrpt.cli.cluster.options import (
    Context,
    Family,
    JobNames,
    Kubeconfig,
    LabelSelector,
    Namespace,
    client_for,
)


def pause(
    names: JobNames = None,
    force: Annotated[bool, typer.Option("--force", help="Even one that is not parkable.")] = False,
    selector: LabelSelector = None,
    family: Family = None,
    namespace: Namespace = None,
    kubeconfig: Kubeconfig = None,
    context: Context = None,
) -> None:
    """Stop jobs' pods and give up their room, until they are resumed."""
    client = client_for(kubeconfig, context, namespace)
    client.pause(*names or (), selector=selector, family=family, force=force)


def resume(
    names: JobNames = None,
    selector: LabelSelector = None,
    family: Family = None,
    namespace: Namespace = None,
    kubeconfig: Kubeconfig = None,
    context: Context = None,
) -> None:
    """Let paused jobs have their share of the pool again."""
    client = client_for(kubeconfig, context, namespace)
    client.resume(*names or (), selector=selector, family=family)


def rerun(
    names: JobNames = None,
    fresh: Annotated[
        bool, typer.Option("--fresh", help="With an empty /checkpoints. The old files are kept.")
    ] = False,
    selector: LabelSelector = None,
    family: Family = None,
    namespace: Namespace = None,
    kubeconfig: Kubeconfig = None,
    context: Context = None,
) -> None:
    """Run jobs that have ended again. Of a family or a selector, only those that failed."""
    client = client_for(kubeconfig, context, namespace)
    client.rerun(*names or (), selector=selector, family=family, fresh=fresh)


def edit(
    names: JobNames = None,
    size: Annotated[str | None, typer.Option(metavar="D", help="Its time on one replica.")] = None,
    min_replicas: Annotated[int | None, typer.Option(help="The fewest it can run on.")] = None,
    max_replicas: Annotated[int | None, typer.Option(help="The most it can use.")] = None,
    step: Annotated[int | None, typer.Option(help="The gap between its counts.")] = None,
    weight: Annotated[float | None, typer.Option(help="How much its waiting counts.")] = None,
    selector: LabelSelector = None,
    family: Family = None,
    namespace: Namespace = None,
    kubeconfig: Kubeconfig = None,
    context: Context = None,
    time_limit: Annotated[
        str | None, typer.Option(metavar="D|off", help="How long it may run, in all.")
    ] = None,
    resize_cost: Annotated[str | None, typer.Option(metavar="D", help="A resize's pause.")] = None,
    min_run_time: Annotated[
        str | None, typer.Option(metavar="D", help="How long it works before it may be shrunk.")
    ] = None,
) -> None:
    """Change what jobs declare, such as their size, bounds or weight, as they run."""
    client_for(kubeconfig, context, namespace).edit(
        *names or (),
        selector=selector,
        family=family,
        size=size,
        min_replicas=min_replicas,
        max_replicas=max_replicas,
        step=step,
        weight=weight,
        time_limit=time_limit,
        resize_cost=resize_cost,
        min_run_time=min_run_time,
    )
