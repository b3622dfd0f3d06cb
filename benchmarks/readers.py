"""How the time and memory to read each kind of log grow with its size.

python -m benchmarks.readers

The logs are generated, in each format's documented layout. The larger has ten times the jobs, so a
ratio near 10 is linear growth.
"""

import tempfile
import tracemalloc
from functools import partial
from pathlib import Path
from unittest.mock import patch

from benchmarks.arguments import parser_for
from benchmarks.decision_speed import compare
from hesrpt.study.comparison.scenario import Assumptions, load_scenario
from hesrpt.study.reading import source
from tests.study.logs import WRITERS, some_jobs

FEW, MANY = 300, 3000


def peak_memory(read: partial) -> int:
    tracemalloc.start()
    # A read reserves its whole limit and never touches the rest, which would hide all else here.
    with patch.object(source, "MAX_BYTES", read.args[0].stat().st_size):
        read()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak


def main() -> None:
    parser_for(__doc__).parse_args()
    print(f"| {MANY:,} jobs over {FEW:,} | Time | Memory |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for writer in WRITERS:
            reads = []
            for jobs in (MANY, FEW):
                path = Path(folder, str(jobs))
                path.write_text(writer(some_jobs(jobs)))
                reads.append(partial(load_scenario, path, Assumptions(64)))
            (slow, quick), (large, small) = compare([reads]), map(peak_memory, reads)
            print(f"| {writer.__name__} | {slow / quick:.1f} | {large / small:.1f} |", flush=True)


if __name__ == "__main__":
    main()
