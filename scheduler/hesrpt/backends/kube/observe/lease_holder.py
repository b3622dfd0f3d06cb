"""The name under which an operator holds the Lease, which ends with the operator's version.

`hesrpt doctor` reads the version from there. A pod's labels and its image's tag can be wrong about
the code that runs, and an annotation on the Lease would outlast its writer.
"""

import re
from typing import NamedTuple

from hesrpt import __version__

_VERSIONED = re.compile(r".*_v(\d{1,9}\.\d{1,9}\.\d{1,9}[\w.+-]*)", re.ASCII)
# The only release that left its version out of the name.
_FIRST_VERSION = "0.1.0"


class Holder(NamedTuple):
    host: str
    """For an operator that runs in the cluster, this is the name of its pod."""
    version: str


def with_version(identity: str) -> str:
    return f"{identity}_v{__version__}"


def read_holder(identity: str) -> Holder:
    found = _VERSIONED.fullmatch(identity)
    return Holder(identity.partition("_")[0], found[1] if found else _FIRST_VERSION)
