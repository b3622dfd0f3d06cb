"""Which resource of a pool's slot `--gpus` counts.

Network cards, FUSE devices and shares of a GPU's memory are extended resources too, and only their
names tell them from accelerators. `--gpu-resource` is for a name that is not recognised here.
"""

import re
from collections.abc import Iterable

USUAL_GPU = "nvidia.com/gpu"

# Each pattern is matched against the whole words of a name, such as `nvidia`, `mig` and `1g`.
_ACCELERATOR = re.compile(
    r"[a-z]?gpus?\d*|mig|[thinxpv]pu|gaudi\d*|neuron(core|device)?|ascend\w*|mlu\d*|[dg]cu"
    r"|accel(erators?)?|[ahlbv]\d{1,3}[gs]?|t4|g[bh]\d00|mi\d{2,3}[ax]?|rtx\w*|geforce|tesla"
)
_SHARE_OF_ONE = re.compile(
    r"v?mem(ory)?|v?cores?|millicores|tiles|percent(age)?|ratio|monitoring|priority"
)
_NETWORK = re.compile(r"rdma|roce|ib|hca|efa|nics?|net|networks?|networking|sriov|direct|imex")


def accelerator_in(resources: Iterable[str]) -> str | None:
    """The accelerator among these resources. If there are several, a GPU is preferred."""
    found = sorted(filter(_is_accelerator, resources))
    return min(found, key=lambda name: "gpu" not in name, default=None)


def _is_accelerator(resource: str) -> bool:
    words = re.split(r"[^a-z0-9]+", resource.lower())
    if "/" not in resource or any(map(_SHARE_OF_ONE.fullmatch, words)):
        return False
    return any(map(_ACCELERATOR.fullmatch, words)) and not any(map(_NETWORK.fullmatch, words))
