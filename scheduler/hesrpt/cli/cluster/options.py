"""The flags that kubectl users expect, and the connection that they describe."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from hesrpt.backends.kube.client.api import Api
    from hesrpt.client.client import Client

Kubeconfig = Annotated[
    Path | None, typer.Option(help="The kubeconfig file. Default: as kubectl finds it.")
]
Context = Annotated[str | None, typer.Option(help="The kubeconfig context.")]
Namespace = Annotated[
    str | None, typer.Option("--namespace", "-n", help="Default: the context's namespace.")
]
AllNamespaces = Annotated[bool, typer.Option("--all-namespaces", "-A", help="In every namespace.")]
JobNames = Annotated[list[str] | None, typer.Argument(metavar="[JOB]...")]
LabelSelector = Annotated[
    str | None, typer.Option("--selector", "-l", help="The jobs with these labels, as in kubectl.")
]
Family = Annotated[
    str | None, typer.Option(metavar="NAME", help="The jobs of this sweep or family.")
]
ScaleKinds = Annotated[
    list[str] | None,
    typer.Option(
        "--scale-kind",
        metavar="GROUP/VERSION/PLURAL/KIND",
        help="A further kind to resize through /scale; add :parkable if 0 replicas is safe.",
    ),
]


class Listing(StrEnum):
    TABLE = "table"
    WIDE = "wide"
    NAME = "name"
    JSON = "json"
    YAML = "yaml"


class UsageFormat(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"
    YAML = "yaml"


@contextmanager
def connected(
    kubeconfig: Path | None, context: str | None, *, needs_crds: bool = True
) -> Iterator["Api"]:
    """The cluster, with the user's own rights. An API error ends as a one-line message."""
    from hesrpt.cli.terminal import guard_output
    from hesrpt.client.connection import Connection

    guard_output()
    with Connection(kubeconfig, context, needs_crds=needs_crds).api() as api:
        yield api


def client_for(
    kubeconfig: Path | None,
    context: str | None,
    namespace: str | None,
    scale_kinds: list[str] | None = None,
    on_change: Callable[[str], None] = print,
) -> "Client":
    """A client that prints what it does, and its warnings to stderr."""
    from hesrpt.cli.terminal import guard_output
    from hesrpt.client.client import Client

    guard_output()
    kinds = scale_kinds or ()
    return Client(
        kubeconfig, context, namespace, scale_kinds=kinds, on_warning=warn, on_change=on_change
    )


def warn(text: str) -> None:
    print(text, file=sys.stderr)
