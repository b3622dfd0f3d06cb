"""The `hesrpt` command, also installed as `kubectl hesrpt`.

Each command imports what it needs when it runs, so that `--help` loads neither kubernetes nor
matplotlib.
"""

import sys

from hesrpt.model.errors import ClusterError, InputError


def main() -> None:
    import typer

    from hesrpt.cli.app import app

    try:
        # Not standalone, which would draw a box around each mistake in the command line.
        sys.exit(app(prog_name="hesrpt", standalone_mode=False) or 0)
    except (InputError, ClusterError) as error:
        _complain(str(error))
        sys.exit(2 if isinstance(error, InputError) else 1)
    except typer.Abort:
        sys.exit(1)
    except typer.TyperException as error:
        # With no arguments at all, the help has been printed and there is nothing to add.
        if message := " ".join(error.format_message().split()):
            _complain(message)
        sys.exit(error.exit_code)


def _complain(message: str) -> None:
    from hesrpt.cli.terminal import printable

    print(f"hesrpt: {printable(message)}", file=sys.stderr)
