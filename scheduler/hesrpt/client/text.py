"""Makes text safe to show. A terminal would obey the control characters that others wrote in it."""

import re

_CONTROLS = r"\x00-\x08\x0b-\x1f\x7f-\x9f"
_DIRECTION_MARKS = r"\u061c\u200e\u200f\u202a-\u202e\u2066-\u2069"
_SEPARATORS_AND_SURROGATES = r"\u2028\u2029\ud800-\udfff"
_UNPRINTABLE = re.compile(f"[{_CONTROLS}{_DIRECTION_MARKS}{_SEPARATORS_AND_SURROGATES}]")


def printable(text: str) -> str:
    """Writes control characters as Python does, such as \\x1b, but keeps newlines and tabs."""
    return _UNPRINTABLE.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def one_line(text: str) -> str:
    return printable(text).replace("\n", r"\n").replace("\t", r"\t")
