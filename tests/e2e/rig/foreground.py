"""Keeps a cluster running for a person to use."""

import signal
import sys
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def until_interrupted(kind_of_cluster):
    """Yields the cluster to be set up, then says how to reach it and waits for Ctrl-C."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    with (
        suppress(KeyboardInterrupt),
        tempfile.TemporaryDirectory(prefix="hesrpt-") as folder,
        kind_of_cluster(Path(folder)) as cluster,
    ):
        yield cluster
        print(
            "Ctrl-C ends it. To use it, in another terminal:\n\n"
            f"  export KUBECONFIG={cluster.kubeconfig}\n"
            f"  export PATH={Path(sys.executable).parent}:{cluster.bin}:$PATH",
            flush=True,
        )
        signal.pause()
