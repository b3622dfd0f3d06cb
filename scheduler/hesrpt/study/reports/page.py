"""The parts of a page. A plain `str` is always escaped; only `Html` is let through."""

from collections.abc import Container, Iterable, Sequence
from html import escape
from importlib.resources import files

from hesrpt import __version__

_POLICY = "default-src 'none'; style-src 'unsafe-inline'"


class Html(str):
    """Markup that this package built."""

    __slots__ = ()


def element(name: str, *children: str, css_class: str = "") -> Html:
    inside = "".join(child if isinstance(child, Html) else escape(child) for child in children)
    attribute = f' class="{escape(css_class)}"' if css_class else ""
    return Html(f"<{name}{attribute}>{inside}</{name}>")


def section(title: str, caption: str, *content: Html) -> Html:
    return element("section", element("h2", title), element("p", caption), *content)


def bullets(items: Iterable[str]) -> Html:
    return element("ul", *(element("li", item) for item in items))


def table(
    header: Sequence[str],
    rows: Iterable[Sequence[str]],
    labels: int = 1,
    best: Container[tuple[int, int]] = (),
) -> Html:
    """The first `labels` columns are words. `best` has the (row, column) of cells to pick out."""

    def line(tag: str, row: int, cells: Sequence[str]) -> Html:
        def style(column: int) -> str:
            return "best" if (row, column) in best else "label" if column < labels else ""

        return element("tr", *(element(tag, c, css_class=style(at)) for at, c in enumerate(cells)))

    head = element("thead", line("th", -1, header))
    body = element("tbody", *(line("td", row, cells) for row, cells in enumerate(rows)))
    return element("div", element("table", head, body), css_class="scroll")


def page(title: str, *content: Html) -> str:
    style = files(__package__).joinpath("page.css").read_text(encoding="utf-8")
    head = element(
        "head",
        Html('<meta charset="utf-8"><meta name="viewport" content="width=device-width">'),
        Html(f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'),
        element("title", title),
        element("style", Html(style)),
    )
    footer = element("footer", f"Made by hesrpt {__version__}")
    body = element("body", element("h1", title), *content, footer)
    return f'<!doctype html>\n<html lang="en">{head}{body}</html>\n'
