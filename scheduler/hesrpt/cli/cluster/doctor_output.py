"""Prints the findings of `hesrpt doctor`."""

from collections import Counter
from collections.abc import Sequence

from rich.table import Table
from rich.text import Text

from hesrpt.backends.kube.doctor.findings import Finding, Status
from hesrpt.cli.options import Format, print_data
from hesrpt.cli.terminal import console, one_line

_STYLES = {
    Status.OK: "green",
    Status.WARNING: "yellow",
    Status.BROKEN: "bold red",
    Status.UNCHECKED: "dim",
}


def show(findings: Sequence[Finding], output: Format) -> None:
    if output is not Format.TABLE:
        rows = [each._asdict() | {"status": each.status.value} for each in findings]
        print_data({"findings": rows}, output)
        return
    table = Table(box=None, pad_edge=False, padding=(0, 1))
    table.add_column("STATUS", no_wrap=True)
    table.add_column("CHECK", max_width=28, overflow="fold")
    table.add_column("FINDING", overflow="fold")
    for finding in findings:
        words = Text(one_line(finding.message))
        if finding.remedy:
            words.append(f"\n-> {one_line(finding.remedy)}", style="bold")
        name = Text(one_line(f"{finding.check} {finding.subject}".strip()))
        table.add_row(Text(finding.status, style=_STYLES[finding.status]), name, words)
    counts = Counter(finding.status for finding in findings)
    screen = console()
    # A table pads each line to its longest, which in a pipe can be very long.
    for line in screen.render_lines(table, pad=False):
        text = Text.assemble(*((segment.text, segment.style or "") for segment in line))
        text.rstrip()
        screen.print(text)
    screen.print("\n" + ", ".join(f"{counts[each]} {each}" for each in Status if counts[each]))
