"""A table in a text file: its separator, its header under any title, and its rows."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import islice
from typing import NamedTuple, TypeAlias, TypeVar

from hesrpt.model.errors import InputError, quoted
from hesrpt.study.reading.headings import Heading, key_of
from hesrpt.study.reading.numbers import NumberReader, is_absent
from hesrpt.study.reading.source import Source

HEADER_SEARCH_LINES = 100
MAX_HEADER_LENGTH = 20_000

_SEPARATORS = (",", ";", "\t", "|", " ")
_RULE = re.compile(r"[-=:+ ]*")
_TOTAL = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt)\s*:?", re.IGNORECASE)
_ONLY_IN_DATA = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d|\d+:\d\d|-?\d+\.\d*[1-9]\d*$|\d{9}|[{\[]\"")

HeaderScore: TypeAlias = Callable[[Sequence[Heading]], int]
_Value = TypeVar("_Value")


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, heading: Heading | None) -> str:
        if heading is None or heading.position >= len(self.cells):
            return ""
        return self.cells[heading.position]

    def read(self, heading: Heading, parse: Callable[[str], _Value]) -> _Value:
        """Parse a cell, naming its column in any error."""
        try:
            return parse(self.cell(heading))
        except InputError as error:
            raise type(error)(f"{heading.label}: {error}") from None


class Table:
    """Its header is the earliest line that `score` rates highest, under any separator."""

    def __init__(self, source: Source, score: HeaderScore) -> None:
        self.source = source
        self.header_line, self.separator, self.headings = _find_header(source, score)
        self.numbers = NumberReader(self._all_cells, self.separator)

    def find(self, keys: Iterable[str]) -> Heading | None:
        """The column for the first of `keys` that the table has."""
        present = {key for heading in self.headings for key in (heading.key, heading.stem)}
        for key in filter(present.__contains__, keys):
            exact = [heading for heading in self.headings if heading.key == key]
            match exact or [heading for heading in self.headings if heading.stem == key]:
                case [only]:
                    return only
                case [first, second, *_]:
                    both = f"{quoted(first.text)} and {quoted(second.text)}"
                    raise self.header_error(f"the columns {both} say the same thing: keep one")
        return None

    def named(self, name: str, flag: str) -> Heading:
        """The column that the user named in a flag."""
        exact = [heading for heading in self.headings if heading.text == name.strip()]
        found = exact[0] if len(exact) == 1 else self.find([key_of(name)])
        if found is None:
            raise self.header_error(f"{flag}: no column is named {quoted(name)}; {self.listing}")
        return found

    @cached_property
    def has_trailing_separator(self) -> bool:
        header = next(islice(self.source.lines(), self.header_line - 1, None))
        return header.rstrip("\n ").endswith(self.separator)

    @property
    def follows_a_full_row(self) -> bool:
        """Whether the line above the header has as many cells: then the header may be data."""
        above = [line for line in islice(self.source.lines(), self.header_line - 1) if line.strip()]
        cells = "".join(above[-1:]).split(self.separator.strip(" ") or None)
        return sum(bool(cell.strip()) for cell in cells) >= len(self.headings)

    @property
    def has_data_for_header(self) -> bool:
        """Whole numbers may be names, as those of a column for each width are."""
        cells = [heading.text for heading in self.headings if heading.text]
        numbers = [int(cell) for cell in cells if cell.isdecimal() and len(cell) < 20]
        is_odd = 0 in numbers or (
            numbers != sorted(set(numbers)) and 2 * len(numbers) >= len(cells)
        )
        return is_odd or any(_ONLY_IN_DATA.match(cell) for cell in cells)

    @property
    def listing(self) -> str:
        """Its columns, for a message; or why it has none."""
        if self.has_data_for_header:
            return "this line is data, so add a header above it"
        row = next(self.raw_rows(), None)
        if self.separator == " " and row and len(row.cells) != len(self.headings):
            return "no line looks like the header of a table"
        names = [quoted(heading.text) for heading in self.headings if heading.text]
        return f"the columns are {', '.join(names[:20])}{', ...' if len(names) > 20 else ''}"

    def header_error(self, cause: str) -> InputError:
        return self.source.error(cause, self.header_line)

    def rows(self) -> Iterator[Row]:
        """The data, refusing what would be misread as data: extra fields, units and totals."""
        last = None
        for row in self.raw_rows():
            if any(row.cells[len(self.headings) :]):
                raise self.source.error(
                    f"{len(row.cells)} fields under a header of {len(self.headings)}: "
                    f"put quotes around any value that holds {quoted(self.separator)}",
                    row.line,
                )
            if last is None and _names_units(row):
                raise self.source.error(
                    "this looks like a row of units, not data: remove it, and put any unit of "
                    "time in its column's name, like 'duration (min)'",
                    row.line,
                )
            if last is not None:
                yield last
            last = row
        if last is None:
            raise self.header_error("there are no rows under this header")
        if _TOTAL.fullmatch(next(filter(None, last.cells))):
            raise self.source.error("this looks like a row of totals: remove it", last.line)
        yield last

    def raw_rows(self) -> Iterator[Row]:
        """Every row under the header but blanks, rules, comments and repeats of the header."""
        header = [heading.text for heading in self.headings]
        lines = islice(self.source.lines(), self.header_line - 1, None)
        records = _records(lines, self.separator, self.source.text)
        line = self.header_line
        try:
            for cells, lines_read in records:
                is_comment = len(cells) < len(header) and "".join(cells).startswith("#")
                is_blank = all(_RULE.fullmatch(cell) for cell in cells)
                is_header = line == self.header_line or cells[: len(header)] == header
                if not (is_blank or is_comment or is_header):
                    yield Row(line, cells)
                line = self.header_line + lines_read
        except csv.Error as error:
            cause = f"a quote is not closed, or a field is too long ({error})"
            raise self.source.error(cause, line) from None

    def _all_cells(self) -> Iterator[str]:
        return (cell for row in self.raw_rows() for cell in row.cells)


def _names_units(row: Row) -> bool:
    has_digit = any(re.match(r"\W*\d", cell) for cell in row.cells)
    return not has_digit and sum(not is_absent(cell) for cell in row.cells) != 1


def _records(lines: Iterable[str], separator: str, text: str) -> Iterator[tuple[list[str], int]]:
    """Each record's trimmed cells, and how many lines have been read by its end."""
    # sacct separates by bars and never quotes, so a quote in a job's name is only a character.
    unquoted = separator == "|" and '"|"' not in text[:MAX_HEADER_LENGTH]
    if separator == " ":
        lines = (" ".join(line.split()) for line in lines)
    reader = csv.reader(
        lines,
        delimiter=separator,
        quoting=csv.QUOTE_NONE if unquoted else csv.QUOTE_MINIMAL,
        skipinitialspace=True,
        strict=True,
    )
    for cells in reader:
        yield [cell.strip() for cell in cells], reader.line_num


def _find_header(source: Source, score: HeaderScore) -> tuple[int, str, list[Heading]]:
    candidates, blank = [], len(source.text) - len(source.text.lstrip("\n"))
    lines = islice(source.lines(), blank, None)
    for number, line in enumerate(islice(lines, HEADER_SEARCH_LINES), start=blank + 1):
        for separator in _SEPARATORS if len(line) <= MAX_HEADER_LENGTH else ():
            try:
                cells, _ = next(_records([line], separator, line))
            except csv.Error:
                continue
            if separator == " " and cells[:1] == ["#"]:
                del cells[0]
            while cells and not cells[-1]:
                cells.pop()
            headings = [Heading.at(position, cell) for position, cell in enumerate(cells)]
            # A title is words between spaces too, so it must not win over a real separator.
            is_split = len(cells) > 1 and separator != " "
            rating = score(headings)
            if cells:
                rank = (rating > 1, is_split, rating, -number, len(cells))
                candidates.append((rank, (number, separator, headings)))
    if not candidates:
        raise source.error(f"found no header in the first {HEADER_SEARCH_LINES} lines")
    return max(candidates, key=lambda candidate: candidate[0])[1]
