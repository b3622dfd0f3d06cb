"""Share a pool of nodes between resizable jobs so as to minimise mean slowdown.

`hesrpt.Client` submits and manages jobs from Python. It is loaded when it is first used, so a job
that imports only `hesrpt.elastic` or `hesrpt.progress` needs none of the operator's dependencies.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from hesrpt import compat

__version__ = "0.2.0"

if TYPE_CHECKING:
    from hesrpt.client.public import *  # noqa: F403
else:
    _CLIENT_NAMES = (
        *("Client", "Job", "Sweep", "JobState", "Ending", "Phase", "SubmitOptions"),
        *("InputError", "JobNotFoundError", "AlreadyExistsError", "ClusterError"),
        *("JobFailedError", "WaitTimeoutError", "Usage", "UsageReport"),
    )

    def __getattr__(name: str) -> object:
        if name not in _CLIENT_NAMES:
            raise AttributeError(f"module 'hesrpt' has no attribute {name!r}")
        return getattr(import_module("hesrpt.client.public"), name)

    def __dir__() -> list[str]:
        return [*globals(), *_CLIENT_NAMES]


compat.install()
