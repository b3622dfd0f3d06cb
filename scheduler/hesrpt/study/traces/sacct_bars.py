"""sacct does not escape a bar in free text. The fields whose form is known show where it is."""

import re
from collections.abc import Collection, Sequence

from hesrpt.study.reading.headings import Heading

FREE_TEXT = (
    *("jobname", "comment", "admincomment", "systemcomment", "constraints", "submitline"),
    *("workdir", "extra", "container", "licenses", "stdin", "stdout", "stderr"),
)
_FORMS = {
    field: re.compile(form)
    for fields, form in {
        "submit eligible start end": r"\d[-\d/]{7}.*|Unknown|None",
        "elapsed cputime": r"(\d+-)?\d+:\d\d(:\d\d)?|INVALID",
        "timelimit": r"(\d+-)?\d+:\d\d(:\d\d)?|UNLIMITED|Partition_Limit|INVALID|",
        "jobid jobidraw": r"\d[-\w.+\[\],%]*",
        "nnodes ncpus alloccpus allocnodes reqcpus reqnodes elapsedraw": r"[\d.]+[KM]?",
        "state": r"[A-Z_]+( by \d+)?\+?",
        "exitcode": r"\d+:\d+",
        "alloctres reqtres": r"([\w/:.-]+=[\w.]+,?)*",
        "user account partition": r"[\w.,@-]*",
    }.items()
    for field in fields.split()
}
_MOST_EXTRA = 100


def realigned(
    headings: Sequence[Heading], cells: Sequence[str], needed: Collection[int]
) -> list[str] | None:
    """A cell for each heading, if the `needed` ones come out the same however the rest are read."""
    extra = len(cells) - len(headings)
    # For each number of bars that free text has taken so far: up to two readings of the row.
    readings: dict[int, set[tuple[str, ...]]] = {0: {()}} if extra <= _MOST_EXTRA else {}
    for heading in headings:
        form, following = _FORMS.get(heading.key), dict[int, set[tuple[str, ...]]]()
        for shift, so_far in readings.items():
            cell = cells[heading.position + shift]
            if form and not form.fullmatch(cell):
                continue
            kept = {(*each, cell if heading.position in needed else "") for each in so_far}
            for then in range(shift, extra + 1) if heading.key in FREE_TEXT else [shift]:
                following[then] = set(sorted(kept | following.get(then, set()))[:2])
        readings = following
    found = readings.get(extra, set())
    return list(found.pop()) if len(found) == 1 else None
