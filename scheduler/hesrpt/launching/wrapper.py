"""Runs torchrun's script, in the Python that it names, with two changes.

- When torchrun stops its workers, as on a grow, it kills those that have not exited in 30 s. Recent
  versions take a longer time from TORCH_ELASTIC_SHUTDOWN_TIMEOUT, and older ones are made to.
- torchrun prints a traceback when it is told to stop, and when it loses the pod that holds the
  rendezvous. Both are part of any resize, so they get at most a line.
"""

from __future__ import annotations

import os
import runpy
import shutil
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

WAIT_VARIABLE = "TORCH_ELASTIC_SHUTDOWN_TIMEOUT"


def wrapped(command: list[str]) -> list[str]:
    """The same command, unless it begins with a torchrun that is a Python script."""
    script = shutil.which(command[0]) if command[0] == "torchrun" else None
    if script:
        with suppress(OSError, UnicodeError), Path(script).open() as file:
            first_line = file.readline(500)
            python = first_line[2:].split() if first_line.startswith("#!") else []
            if python and Path(python[-1]).name.startswith("python"):
                return [*python, __file__, script, *command[1:]]
    return command


def _lengthen_wait(seconds: int) -> None:
    from torch.distributed.elastic.multiprocessing.api import PContext
    from torch.distributed.launcher.api import LaunchConfig

    if hasattr(LaunchConfig, "shutdown_timeout"):
        return
    own_close = PContext.close

    def close(self: Any, death_sig: Any = None, timeout: int = 0) -> None:
        own_close(self, death_sig, seconds)

    PContext.close = close


def _run(script: str) -> None:
    try:
        runpy.run_path(script, run_name="__main__")
    except Exception as error:
        kind = type(error).__name__
        if kind == "SignalException":
            sys.exit(128 + vars(error)["sigval"])
        if kind in ("RendezvousConnectionError", "DistNetworkError"):
            sys.exit(f"{kind}: torchrun cannot reach the first replica")
        raise


if __name__ == "__main__":
    sys.argv = sys.argv[1:]
    _lengthen_wait(int(os.environ[WAIT_VARIABLE]))
    _run(sys.argv[0])
