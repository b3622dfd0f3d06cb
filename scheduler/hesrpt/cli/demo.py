"""`hesrpt demo`."""

from typing import Annotated

import typer

from hesrpt.cli.options import MetricsAddress


def demo(
    speed: Annotated[
        float | None,
        typer.Option(min=1, help="Simulated seconds a second. Default: 600, or 30 with --loop."),
    ] = None,
    loop: Annotated[
        bool, typer.Option("--loop", help="Keep submitting jobs, to feed the dashboards.")
    ] = False,
    metrics_address: MetricsAddress = None,
    seed: Annotated[int, typer.Option(min=0, help="Chooses the jobs.")] = 0,
) -> None:
    """Watch the operator on a simulated cluster, then compare it with the baselines."""
    from hesrpt.cli.show import Show

    show = Show(speed or (30 if loop else 600), metrics_address)
    show.play(seed)
    while loop:
        seed += 1
        show.play(seed)
    show.compare(seed)
