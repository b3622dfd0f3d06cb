"""Prints the objects of a submission. In its YAML, kubectl reads every string as a string."""

import re
from collections.abc import Sequence

import yaml

from hesrpt.backends.kube.client.resources import Json
from hesrpt.backends.kube.user.submitting import resource_of
from hesrpt.cli.options import Format, print_data


class _Dumper(yaml.SafeDumper):
    """A dumper quotes each string that its resolvers would read as something else."""


# kubectl takes these for booleans and numbers, although PyYAML does not.
_Dumper.add_implicit_resolver("tag:yaml.org,2002:bool", re.compile(r"[yYnN]$"), list("yYnN"))
_Dumper.add_implicit_resolver(
    "tag:yaml.org,2002:float",
    re.compile(r"[-+]?(\.?\d[\d_]*(\.[\d_]*)?([eE][-+]?\d+)?|0[oOxXbB][\da-fA-F_]+)$"),
    list("-+.0123456789"),
)


def print_manifests(manifests: Sequence[Json], output: Format | None, *, dry_run: bool) -> None:
    if output is Format.JSON:
        print_data({"apiVersion": "v1", "kind": "List", "items": manifests}, Format.JSON)
    elif output is Format.YAML or dry_run:
        print(yaml.dump_all(manifests, Dumper=_Dumper, sort_keys=False), end="")
    else:
        for each in manifests:
            print(resource_of(each).reference(each["metadata"]["name"]), "created")
