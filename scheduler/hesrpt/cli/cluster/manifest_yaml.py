"""Writes manifests as YAML in which kubectl reads every string as a string."""

import re
from collections.abc import Sequence

import yaml

from hesrpt.backends.kube.client.resources import Json


class _Dumper(yaml.SafeDumper):
    """A dumper quotes each string that its resolvers would read as something else."""


# kubectl takes these for booleans and numbers, although PyYAML does not.
_Dumper.add_implicit_resolver("tag:yaml.org,2002:bool", re.compile(r"[yYnN]$"), list("yYnN"))
_Dumper.add_implicit_resolver(
    "tag:yaml.org,2002:float",
    re.compile(r"[-+]?(\.?\d[\d_]*(\.[\d_]*)?([eE][-+]?\d+)?|0[oOxXbB][\da-fA-F_]+)$"),
    list("-+.0123456789"),
)


def manifests_as_yaml(manifests: Sequence[Json]) -> str:
    return yaml.dump_all(manifests, Dumper=_Dumper, sort_keys=False)
