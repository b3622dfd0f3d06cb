"""Child processes that log to a file and do not outlive their parent."""

import random
import shutil
import signal
import socket
import subprocess
from pathlib import Path

_DIE_WITH_PARENT = ["setpriv", "--pdeathsig", "KILL"] if shutil.which("setpriv") else []


def free_port():
    """Below the range that the kernel hands to outgoing connections, so none takes it meanwhile."""
    while True:
        port = random.SystemRandom().randrange(10_000, 32_000)
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
        return port


class Process:
    """Start it from the main thread: on Linux it is killed when the thread that made it ends."""

    def __init__(self, command, log: Path, env=None, pass_fds=()):
        self.log_path = log
        with log.open("ab") as output:
            self._child = subprocess.Popen(
                [*_DIE_WITH_PARENT, *map(str, command)],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                env=env,
                pass_fds=pass_fds,
                start_new_session=True,
            )
        self.pid = self._child.pid

    def is_running(self):
        return self._child.poll() is None

    def log(self):
        return self.log_path.read_text(errors="replace")

    def signal(self, signum):
        self._child.send_signal(signum)

    def wait(self, timeout=30):
        return self._child.wait(timeout)

    def terminate(self):
        self.signal(signal.SIGTERM)
        return self.wait()

    def kill(self):
        self._child.kill()
        self.wait()
