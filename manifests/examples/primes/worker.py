"""Counts the primes below a limit, with workers that may come and go at any moment.

The range is cut into chunks, and a shared folder is both the queue and the checkpoint. A worker
locks the chunk that it is on; the lock dies with the worker, so a shrink loses only that chunk's
work. No worker exits before every chunk is done, because a work-queue Job stops being resizable
at its first success.
"""

import argparse
import fcntl
import math
import signal
import sys
import time
from pathlib import Path

from hesrpt.progress import report


def count_primes(start, stop):
    start = max(start, 2)
    is_prime = bytearray([1]) * max(0, stop - start)
    for factor in range(2, math.isqrt(stop) + 1):
        first = max(factor * factor, -(-start // factor) * factor) - start
        is_prime[first::factor] = bytes(len(is_prime[first::factor]))
    return sum(is_prime)


def try_lock(file):
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def work_on_a_chunk(folder, chunks, limit):
    """Returns False if every chunk that is left has a worker already."""
    for chunk in range(chunks):
        result = folder / f"{chunk}.count"
        if result.exists():
            continue
        with (folder / f"{chunk}.lock").open("w") as lock:
            if try_lock(lock) and not result.exists():
                count = count_primes(limit * chunk // chunks, limit * (chunk + 1) // chunks)
                draft = result.with_suffix(".draft")
                draft.write_text(str(count))
                draft.rename(result)
                return True
    return False


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--limit", type=int, default=10**11)
    parser.add_argument("--chunks", type=int, default=2000)
    parser.add_argument("--report-every", type=float, default=10)
    args = parser.parse_args()
    # A container's first process ignores SIGTERM unless it says otherwise.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(128 + signal.SIGTERM))

    with (args.folder / "reporter.lock").open("w") as reporter:
        while len(results := list(args.folder.glob("*.count"))) < args.chunks:
            if try_lock(reporter):
                report(len(results) / args.chunks, interval=args.report_every)
            if not work_on_a_chunk(args.folder, args.chunks, args.limit):
                time.sleep(0.2)
    report(1)
    print(sum(int(result.read_text()) for result in results))


if __name__ == "__main__":
    main()
