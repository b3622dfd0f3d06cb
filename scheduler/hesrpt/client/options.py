"""The keywords of `Client.submit`, which are the flags of `hesrpt submit` with _ in place of -.

`checked` tests their types and ranges, and gives each value the one form that its flag has. So the
code that follows, and its messages, serve Python and the command line alike.
"""

import difflib
from collections.abc import Mapping, Sequence
from datetime import timedelta
from pathlib import Path, PurePath
from typing import Annotated, Any, TypeAlias

from pydantic import AfterValidator, Field, TypeAdapter, ValidationError

# Before Python 3.12, pydantic cannot read the standard library's TypedDict.
from typing_extensions import TypedDict

from hesrpt.model.errors import InputError, quoted


def as_text(value: object) -> str:
    """A value as a user would type it for a flag."""
    return str(value.total_seconds() if isinstance(value, timedelta) else value)


def _as_list(value: str | Sequence[str]) -> list[str]:
    return [value] if isinstance(value, str) else list(value)


def _as_pairs(value: Mapping[str, str] | Sequence[str]) -> list[str]:
    if not isinstance(value, Mapping):
        return list(value)
    if wrong := [key for key in value if "=" in key]:
        raise ValueError(f"the key {quoted(wrong[0])} has an = in it")
    return [f"{key}={text}" for key, text in value.items()]


Duration: TypeAlias = Annotated[str | int | float | timedelta, AfterValidator(as_text)]
"""Text such as "1h30m", a number of seconds, or a timedelta."""
Word: TypeAlias = Annotated[str | bool | int | float | PurePath, AfterValidator(as_text)]
_Repeated: TypeAlias = Annotated[str | Sequence[str], AfterValidator(_as_list)]
_Pairs: TypeAlias = Annotated[Mapping[str, Word] | Sequence[str], AfterValidator(_as_pairs)]


class SubmitOptions(TypedDict, total=False):
    """`hesrpt submit --help` describes each. None is the same as leaving one out."""

    # A new Job.
    image: str | None
    command: Sequence[Word] | None
    workdir: str | Path | None
    env: _Pairs | None
    torchrun: bool | None
    work_queue: bool | None
    completions: Annotated[int, Field(ge=1)] | None
    retries: Annotated[int, Field(ge=0, le=1000)] | None
    service_account: str | None
    pull_secret: _Repeated | None
    queue: str | None
    save_time: Duration | None
    run_as_user: Annotated[int, Field(ge=1, lt=2**31)] | None
    keep_logs: bool | None
    # What each replica needs.
    gpus: Annotated[int, Field(ge=1, le=1024)] | None
    gpu_resource: str | None
    cpu: Word | None
    memory: Word | None
    shm: Word | None
    checkpoints: str | None
    volume: _Repeated | None
    secret: _Repeated | None
    config_map: _Repeated | None
    start_timeout: Duration | None
    # Where its pods go.
    pool: _Repeated | None
    pools: _Repeated | None
    speeds: _Pairs | _Repeated | None
    node_selector: _Repeated | None
    toleration: _Repeated | None
    pack: bool | None
    # How it scales.
    size: Duration | None
    p: float | None
    amdahl: float | None
    points: str | None
    replicas: Annotated[int, Field(ge=1, le=100_000)] | None
    min_replicas: int | None
    max_replicas: int | None
    step: int | None
    parkable: bool | None
    resize_cost: Duration | None
    checkpoint_interval: Duration | None
    min_run_time: Duration | None
    end_at_size: bool | None
    family: str | None
    # The rest.
    target: str | None
    weight: float | None
    time_limit: Duration | None
    label: _Pairs | None
    dry_run: bool | None
    force: bool | None


KEYWORDS = tuple(SubmitOptions.__annotations__)
_OPTIONS = TypeAdapter(SubmitOptions)


def checked(options: Mapping[str, object]) -> dict[str, Any]:
    """Has every keyword. A value is None, a bool, a number, text, a path, or a list of text."""
    for keyword in options:
        if keyword in ("grid", "runs"):
            raise InputError(f"{keyword} makes several jobs, so pass it to sweep() instead")
        if keyword not in KEYWORDS:
            like = difflib.get_close_matches(keyword, KEYWORDS, n=1)
            hint = f"; did you mean {like[0]}?" if like else ""
            raise InputError(f"submit has no keyword {quoted(keyword)}{hint}")
    if isinstance(options.get("command"), str):
        raise InputError('command: pass a list of its words, such as ["python", "train.py"]')
    try:
        return dict.fromkeys(KEYWORDS) | dict(_OPTIONS.validate_python(options))
    except ValidationError as error:
        first = error.errors()[0]
        cause = first["msg"].removeprefix("Value error, ")
        given = "" if first["type"] == "value_error" else f", not {quoted(first['input'])}"
        raise InputError(f"{first['loc'][0]}: {cause[0].lower()}{cause[1:]}{given}") from None
