"""What hesrpt.elastic adds to a step of 100 ms. The timing is done by elastic_steps.py.

python -m benchmarks.elastic_overhead

Two ranks train a small model over gloo. It sleeps for 100 ms of each step, where a real model would
wait for its GPU. Each figure is the median step of runs that take turns with and without the
helper. The first 20 steps of a run are left out: in those the ranks wait for each other's votes on
stopping, which adds about a millisecond.

Run it with no other work. On two cores the ranks leave none spare, so exchanges that would run
beside a step are added to it.
"""

import sys

from benchmarks.arguments import parser_for
from tests.frameworks.__main__ import run_alone
from tests.nodes.rig import parts

if __name__ == "__main__":
    parser_for(__doc__).parse_args()
    sys.exit(run_alone(parts.FRAMEWORKS, "-m", "benchmarks.elastic_steps"))
