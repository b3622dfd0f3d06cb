"""`hesrpt wait`."""

import sys
from typing import TYPE_CHECKING, Annotated

import typer

from hesrpt.cli.cluster.options import (
    Context,
    Family,
    JobNames,
    Kubeconfig,
    LabelSelector,
    Namespace,
    client_for,
    warn,
)

if TYPE_CHECKING:
    from hesrpt.client.ending import Ending


def wait(
    names: JobNames = None,
    timeout: Annotated[
        str | None, typer.Option(metavar="D", help="Give up after this long. Default: never.")
    ] = None,
    namespace: Namespace = None,
    kubeconfig: Kubeconfig = None,
    context: Context = None,
    selector: LabelSelector = None,
    family: Family = None,
) -> None:
    """Wait until jobs end. Exits 0 if all have succeeded, and otherwise 1, saying why."""
    from hesrpt.client.waiting import WaitTimeoutError

    try:
        endings = client_for(kubeconfig, context, namespace).wait(
            *names or (),
            selector=selector,
            family=family,
            timeout=timeout,
            check=False,
            on_end=_print_ending,
        )
    except WaitTimeoutError as error:
        warn(f"hesrpt: not ended after {timeout}: {error.pending_in_words}")
        raise typer.Exit(1) from None
    raise typer.Exit(0 if all(each.succeeded for each in endings) else 1)


def _print_ending(ending: "Ending") -> None:
    print(ending.text, file=sys.stdout if ending.succeeded else sys.stderr)
    if ending.warning:
        warn(f"hesrpt: warning: {ending.name}: {ending.warning}")
