"""The fields of our CRDs, as a list that ships in the package."""

from collections.abc import Iterable

import yaml

from hesrpt.backends.kube.doctor.crds import fields_of

_HEADER = "# Generated from manifests/crds by `make generate`. Do not edit.\n"


def render(crds: Iterable[str]) -> str:
    lines = [
        f"{spec['names']['kind']} {field}\n"
        for spec in (yaml.safe_load(text)["spec"] for text in crds)
        for field in sorted(fields_of(spec["versions"][0]["schema"]["openAPIV3Schema"]))
    ]
    return _HEADER + "".join(lines)
