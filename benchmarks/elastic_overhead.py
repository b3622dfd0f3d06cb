"""What hesrpt.elastic adds to a step of 100 ms. The timing is done by elastic_steps.py.

python -m benchmarks.elastic_overhead
"""

import sys

from tests.frameworks.__main__ import run_alone
from tests.nodes.rig import parts

if __name__ == "__main__":
    sys.exit(run_alone(parts.FRAMEWORKS, "-m", "benchmarks.elastic_steps"))
