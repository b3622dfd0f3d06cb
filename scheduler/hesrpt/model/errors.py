"""The errors that a user can act on. Anything else that is raised is a bug."""


class InputError(ValueError):
    """A file, flag or object is wrong. The message names the place and the cause."""


class ClusterError(RuntimeError):
    """The cluster cannot be used as it is. The message is one line, and gives the remedy."""


def quoted(value: object, limit: int = 40) -> str:
    """Show a user's value in a message, escaped and cut short, whatever it holds."""
    text = repr(value[: limit + 1] if isinstance(value, str) else value)
    return text if len(text) <= limit + 2 else f"{text[:limit]}..."
