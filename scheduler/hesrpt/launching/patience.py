"""Makes an older torchrun wait for its workers to save.

When torchrun stops its workers, as on a grow, it kills those that have not exited in 30 s. Recent
versions take a longer time from TORCH_ELASTIC_SHUTDOWN_TIMEOUT. To have older ones do the same,
torchrun's script is run through this file, by the Python that it names.
"""

from __future__ import annotations

import os
import runpy
import shutil
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

VARIABLE = "TORCH_ELASTIC_SHUTDOWN_TIMEOUT"


def patient(command: list[str]) -> list[str]:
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


if __name__ == "__main__":
    sys.argv = sys.argv[1:]
    _lengthen_wait(int(os.environ[VARIABLE]))
    runpy.run_path(sys.argv[0], run_name="__main__")
