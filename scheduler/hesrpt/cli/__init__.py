"""The `hesrpt` command, also installed as `kubectl hesrpt`.

Each command imports what it needs when it runs, so that `--help` loads neither kubernetes nor
matplotlib.
"""

import sys

from hesrpt.model.errors import ClusterError, InputError


def main() -> None:
    from hesrpt.cli.app import app

    try:
        app(prog_name="hesrpt")
    except (InputError, ClusterError) as error:
        print(f"hesrpt: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
