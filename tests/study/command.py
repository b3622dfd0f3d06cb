"""Run `hesrpt` in this process, and read what it printed or drew."""

import io
import json
from contextlib import redirect_stderr, redirect_stdout
from html.parser import HTMLParser
from pathlib import Path
from typing import NamedTuple
from unittest import mock

from hesrpt.cli import main

EXAMPLES = Path(__file__).parents[2] / "manifests" / "examples"


class Ran(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def data(self):
        assert self.code == 0, self.err
        return json.loads(self.out)


def hesrpt(*arguments):
    out, err = io.StringIO(), io.StringIO()
    code = 0
    argv = ["hesrpt", *map(str, arguments)]
    with mock.patch("sys.argv", argv), redirect_stdout(out), redirect_stderr(err):
        try:
            main()
        except SystemExit as ending:
            code = ending.code or 0
    return Ran(code, out.getvalue(), err.getvalue())


class Page(HTMLParser):
    """What a browser would make of a report."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.texts = [], [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.links += [value for name, value in attrs if name.endswith(("href", "src"))]

    def handle_data(self, data):
        self.texts.append(data)

    @property
    def is_self_contained(self):
        return "script" not in self.tags and all(link.startswith("#") for link in self.links)
