"""The flags that kubectl users expect, and the connection that they describe."""

from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from hesrpt.backends.kube.client.api import Api

Kubeconfig = Annotated[
    Path | None, typer.Option(help="The kubeconfig file. Default: as kubectl finds it.")
]
Context = Annotated[str | None, typer.Option(help="The kubeconfig context.")]
Namespace = Annotated[
    str | None, typer.Option("--namespace", "-n", help="Default: the context's namespace.")
]
AllNamespaces = Annotated[bool, typer.Option("--all-namespaces", "-A", help="In every namespace.")]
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


@contextmanager
def connected(
    kubeconfig: Path | None, context: str | None, *, needs_crds: bool = True
) -> Iterator["Api"]:
    """The cluster, with the user's own rights. An API error ends as a one-line message."""
    from hesrpt.backends.kube.client.api import Api, ApiError
    from hesrpt.backends.kube.client.credentials import Credentials
    from hesrpt.backends.kube.client.preflight import check_cluster, explained
    from hesrpt.cli.terminal import guard_output

    guard_output()
    api = Api(Credentials(kubeconfig, context))
    if needs_crds:
        check_cluster(api)
    try:
        yield api
    except ApiError as error:
        raise explained(api, error) from None
