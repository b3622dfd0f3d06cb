"""docs/runbook.md as one page that needs nothing else."""

import re
from pathlib import Path

from markdown_it import MarkdownIt

_HEAD = """<!doctype html>
<!-- Generated from docs/runbook.md by `make generate`. -->
<html lang="en"><meta charset="utf-8"><title>hesrpt runbook</title>
<style>
body { font: 16px/1.5 system-ui, sans-serif; max-width: 60em; margin: 2em auto; padding: 0 1em }
td, th { border-bottom: 1px solid #ccc; padding: .3em 1em .3em 0; text-align: left }
</style>
"""


def render(source: Path) -> str:
    # The other pages are not served, so a link to one becomes its file's name.
    text = re.sub(r"\[([^]]+)\]\(([^)#]+)[^)]*\)", r"\1 (docs/\2)", source.read_text())
    page = MarkdownIt("commonmark", {"html": False}).enable("table").render(text)
    return _HEAD + re.sub(r"<h2>(\w+)", lambda name: f'<h2 id="{name[1].lower()}">{name[1]}', page)
