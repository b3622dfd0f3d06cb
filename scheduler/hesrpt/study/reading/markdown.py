"""The tables inside a Markdown page."""

import re
from collections.abc import Iterator

from hesrpt.study.reading.source import Source

_RULE = re.compile(r"(?=.*\|)(?=.*-)[-:|\s]+")
_LINK = re.compile(r"\[([^][]*)\]\([^()]*\)")
_MARKUP = re.compile(r"\*\*|`|(?<!\w)__|__(?!\w)|</?(?:b|i|strong|em|code)>")
_MOST_TABLES = 100


def markdown_tables(source: Source) -> Iterator[Source]:
    """Each alone, without its markup, and on the lines that it was on."""
    lines, end, found = source.text.split("\n"), 0, 0
    for rule, line in enumerate(lines):
        if rule > end and "|" in lines[rule - 1] and _RULE.fullmatch(line):
            end = next((at for at in range(rule, len(lines)) if "|" not in lines[at]), len(lines))
            rows = "\n".join(map(_plain, lines[rule - 1 : end]))
            if (found := found + 1) > _MOST_TABLES:
                raise source.error(f"the page has over {_MOST_TABLES} tables: use a part of it")
            yield Source(source.path, "\n" * (rule - 1) + rows + "\n")


def _plain(row: str) -> str:
    row = re.sub(r"<br\s*/?>|\\\|", " ", _MARKUP.sub("", _LINK.sub(r"\1", row))).strip()
    return "|" + row.removeprefix("|").removesuffix("|") + "|"
