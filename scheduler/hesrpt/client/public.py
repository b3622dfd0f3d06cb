"""The names that the package `hesrpt` offers. Its __init__.py loads this file on first use."""

from hesrpt.backends.kube.user.errors import AlreadyExistsError, JobNotFoundError
from hesrpt.client.client import Client, Job, Sweep
from hesrpt.client.ending import Ending
from hesrpt.client.job_state import JobState
from hesrpt.client.options import SubmitOptions
from hesrpt.client.usage import Usage, UsageReport
from hesrpt.client.waiting import JobFailedError, WaitTimeoutError
from hesrpt.control.status import Phase
from hesrpt.model.errors import ClusterError, InputError

__all__ = [
    "AlreadyExistsError",
    "Client",
    "ClusterError",
    "Ending",
    "InputError",
    "Job",
    "JobFailedError",
    "JobNotFoundError",
    "JobState",
    "Phase",
    "SubmitOptions",
    "Sweep",
    "Usage",
    "UsageReport",
    "WaitTimeoutError",
]
