"""The file that gives a trace's jobs their curves: `speedup` blocks, or a scaling table."""

import re
from collections.abc import Iterator
from pathlib import Path

from hesrpt.model.manifest import parse_speedup
from hesrpt.model.speedup import Speedup
from hesrpt.study.fitting.scaling import Selection, fit_table
from hesrpt.study.reading.documents import Document, looks_like_yaml, read_documents
from hesrpt.study.reading.source import Source, read_source

_BARE_BLOCK = re.compile(r"(?m)^(?:- )?\{?(?:p|amdahl|points):")
_HOLDERS = ("groups", "items", "spec", "speedup")


def read_curves(path: Path) -> list[Speedup]:
    source = read_source(path)
    if not (looks_like_yaml(source) or _BARE_BLOCK.search(source.text)):
        return [fit.curve for fit in fit_table(source, Selection()).fits.values()]
    curves = [curve for each in read_documents(source) for curve in _curves_in(source, each)]
    if not curves:
        raise source.error("the file has no speedup block")
    return curves


def _curves_in(source: Source, document: Document) -> Iterator[Speedup]:
    value = document.value
    if isinstance(value, list):
        for index in range(len(value)):
            yield from _curves_in(source, document.child(index))
        return
    if isinstance(value, dict):
        if not str(value.get("kind", "List")).endswith(("MalleableJob", "List")):
            return
        if holder := next((key for key in _HOLDERS if key in value), None):
            yield from _curves_in(source, document.child(holder))
            return
    with source.blame(document.line_of()):
        curve = parse_speedup(value)
    yield curve
