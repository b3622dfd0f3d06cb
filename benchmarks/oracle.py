"""A long run of the oracle: how many settled clusters break each of its properties?

python -m benchmarks.oracle [--seeds 5000] [--first 10000] [--mixed] [--quota] [--hurried]

Each seed makes a cluster of two to four nodes with GPUs, CPU and memory, and ten things that happen
to it: jobs come and go, nodes are added and lost, and GPUs fail. Jobs mix teams, replica widths,
minimums, steps, node restrictions and requests; some cannot be parked, and some have a broken
image. Pods start and stop at once or in minutes. Each time that the cluster has settled, a search
over every way of shrinking its jobs says what was possible (tests/control/oracle).

A reason is checked against the search, and for `Share`, `Outranked` and `ResizeTooCostly` also by
deciding again with that cause lifted. Two reasons excuse a job from growing, `ResizeTooCostly` and
`RoomGuaranteed`. Cuts are not judged beside a broken image, just after a node is lost unseen, above
a quota that was lowered, or with --hurried. The only turns are checks of size, and no job has a
head pod.
"""

import signal
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from benchmarks.arguments import parser_for
from tests.control.oracle.properties import PROPERTIES, faults_of

TITLES = {
    "settles": "The pool comes to rest",
    "guarantee": "A guarantee that any shrink could meet is met, and no limit is passed",
    "lands": "Every grant lands",
    "idle": "No slot idles that a waiting job could use",
    "cut": "No job is cut for nothing",
    "reason": "Every reason is true",
    "notebook": "An unmanaged pod that is due room, and that any shrink could seat, gets it",
}


class _OutOfTime(BaseException):
    """Not an Exception, which the cycle would take for the fault of a job."""


def _give_up(*_: object) -> None:
    raise _OutOfTime


def run(seed: int, limit: float = 60, **world: bool) -> list[list[tuple[str, str]]]:
    # The limit is on CPU time, so that a busy machine fails no case.
    signal.signal(signal.SIGVTALRM, _give_up)
    signal.setitimer(signal.ITIMER_VIRTUAL, limit)
    try:
        return list(faults_of(seed, **world))
    except _OutOfTime:
        return [[("settles", f"Seed {seed}: not over after {limit:g} s of CPU")]]
    except AssertionError as error:
        return [[("settles" if "rest" in str(error) else "lands", f"Seed {seed}: {error}")]]
    except Exception as error:
        return [[("settles", f"Seed {seed}: the cycle raised {error!r}")]]
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--seeds", type=int, default=5000)
    parser.add_argument("--first", type=int, default=10_000, help="lower seeds guided the design")
    parser.add_argument("--show", type=int, default=0, help="print so many faults of each kind")
    parser.add_argument("--workers", type=int)
    flag = partial(parser.add_argument, action="store_true")
    flag("--mixed", dest="is_mixed", help="add unmanaged pods and a second pool")
    flag("--quota", dest="has_quota", help="add a ResourceQuota that is edited at times")
    flag("--hurried", dest="is_hurried", help="add minRunTime, and events in mid-resize")
    parser.add_argument("--limit", type=float, default=60, help="seconds of CPU for one cluster")
    arguments = parser.parse_args()
    world = {name: getattr(arguments, name) for name in ("is_mixed", "has_quota", "is_hurried")}
    run_one = partial(run, limit=arguments.limit, **world)
    seeds = range(arguments.first, arguments.first + arguments.seeds)
    broken, cases = Counter[str](), 0
    with ProcessPoolExecutor(arguments.workers) as workers:
        for states in workers.map(run_one, seeds, chunksize=10):
            cases += len(states)
            for name, sentence in dict(states[-1]).items():
                broken[name] += 1
                if broken[name] <= arguments.show:
                    print(f"{sentence}\n", file=sys.stderr)
    print(
        f"| {len(seeds):,} clusters, {cases:,} settled states | Clusters that break it |\n|---|---|"
    )
    for name in PROPERTIES:
        print(f"| {TITLES[name]} | {broken[name]} |")


if __name__ == "__main__":
    main()
