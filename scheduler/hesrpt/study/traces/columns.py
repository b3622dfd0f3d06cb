"""Which column of a trace holds what: by its usual name, or as `--columns` says."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

from hesrpt.model.errors import InputError, quoted
from hesrpt.study.reading.headings import UNITS, WIDTH_KEYS, Heading, key_of
from hesrpt.study.reading.table import Table

ColumnNames: TypeAlias = Mapping[str, str]


def _times(verbs: str) -> tuple[str, ...]:
    endings = ("time", "", "at", "timestamp", "ts", "date", "datetime")
    names = [verb + ending for verb in verbs.split() for ending in endings]
    return (*names, *(f"time{verb}" for verb in verbs.split()))


_RUN_TIMES = (
    "runtime duration elapsed elapsedtime executiontime exectime runningtime "
    "walltimeused usedwalltime resourcesusedwalltime walltime"
)
_LIMITS = (
    "timelimit requestedtime reqtime timerequested walltimelimit requestedwalltime reqwalltime "
    "walltimereq wallclocklimit wallclockreq estimatedruntime runtimeestimate"
)

# In order of preference.
USUAL_NAMES: Mapping[str, Sequence[str]] = {
    "submit": (*_times("submit submission submitted arrival created creation"), "timestamp"),
    "runtime": (*_RUN_TIMES.split(), "wallclock", "jobduration"),
    "width": WIDTH_KEYS,
    "name": ("jobid", "id", "name", "jobname", "job", "jobnumber"),
    "start": _times("start started scheduled"),
    "end": _times("end ended finish finished completed completion deletion deleted"),
    "limit": tuple(_LIMITS.split()),
    "user": ("user", "username", "userid", "uid", "owner", "namespace"),
    "eligible": _times("eligible"),
    "wait": ("wait", "waittime", "waitingtime", "queuewait", "queuedelay"),
}
_ROLE_OF = {key: role for role, keys in USUAL_NAMES.items() for key in keys}


def parse_column_names(text: str) -> ColumnNames:
    """Read `submit=queued,runtime=length:min,width=cards`."""
    names = {}
    for pair in text.split(","):
        role, _, name = pair.partition("=")
        if key_of(role) not in _ROLE_OF or not name.strip():
            roles = ", ".join(USUAL_NAMES)
            raise InputError(f"--columns: {quoted(pair)} is not ROLE=COLUMN; the roles are {roles}")
        names[_ROLE_OF[key_of(role)]] = name.strip()
    return names


def trace_score(headings: Sequence[Heading], given: ColumnNames) -> int:
    named = {key_of(_split_unit(name)[0]) for name in given.values()}
    return sum(heading.is_one_of(_ROLE_OF) or heading.key in named for heading in headings)


def find_columns(
    table: Table, given: ColumnNames, usual: Mapping[str, Sequence[str]] = USUAL_NAMES
) -> dict[str, Heading]:
    """Besides the usual roles, `team` may be given, and `width=A*B` gives `each` as well."""
    columns = {}
    if "*" in given.get("width", "") and not table.find([key_of(given["width"])]):
        given = dict(given) | dict(
            zip(("width", "each"), given["width"].split("*", 1), strict=True)
        )
    for role, name in given.items():
        text, unit = _split_unit(name)
        heading = table.named(text, "--teams" if role == "team" else "--columns")
        columns[role] = heading._replace(unit=unit or heading.unit)
    if "runtime" not in given and "end" in given:
        usual = {role: keys for role, keys in usual.items() if role != "runtime"}
    for role, keys in usual.items():
        is_overruled = role == "eligible" and "submit" in given
        if role not in columns and not is_overruled and (found := _find(table, role, keys)):
            columns[role] = found
    return columns


def _find(table: Table, role: str, keys: Sequence[str]) -> Heading | None:
    try:
        return table.find(keys)
    except InputError:
        if role in ("eligible", "wait"):
            return None
        raise


def missing_roles(columns: Mapping[str, Heading]) -> list[str]:
    found = {*columns, "runtime"} if {"start", "end"} <= columns.keys() else columns.keys()
    return [role for role in ("submit", "runtime", "width") if role not in found]


def describe(columns: Mapping[str, Heading]) -> str:
    names = {role: quoted(heading.text) for role, heading in columns.items()}
    run_time = names.get("runtime") or f"{names['start']} to {names['end']}"
    return f"submit time from {names['submit']}, run time from {run_time}"


def _split_unit(name: str) -> tuple[str, float | None]:
    text, _, unit = name.rpartition(":")
    return (text, UNITS[unit]) if text and unit in UNITS else (name, None)
