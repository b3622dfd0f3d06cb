"""The pools that a job may run in and its speed in each: their rules, and their forms as text."""

import re
from collections.abc import Sequence
from typing import TypeAlias

from hesrpt.model.errors import InputError, quoted

MAX_POOLS = 8
MIN_SPEED, MAX_SPEED = 0.001, 1000.0

Speeds: TypeAlias = tuple[tuple[str, float], ...]

_NAME = r"[^\s:=,;]{1,253}"
# A comma before a digit is a decimal comma, unless a pool's name begins there.
_SEPARATOR = re.compile(rf"[,;]?\s+|;|,(?![0-9])|,(?={_NAME}[:=])")
_PAIR = re.compile(rf"({_NAME})[:=]([^:=]+)")


def check_pools(pools: Sequence[str], speeds: Speeds = ()) -> None:
    if len(pools) > MAX_POOLS:
        raise InputError(f"a job may name at most {MAX_POOLS} pools, not {len(pools)}")
    if repeated := [name for at, name in enumerate(pools) if name in pools[:at]]:
        raise InputError(f"pool {quoted(repeated[0])} is named twice")
    for name, speed in speeds:
        if name not in pools:
            raise InputError(f"speeds names {quoted(name)}, which is not one of the job's pools")
        if not MIN_SPEED <= speed <= MAX_SPEED:
            raise InputError(
                f"the speed in {quoted(name)} must be from {MIN_SPEED:g} to {MAX_SPEED:g}, "
                f"not {speed:g}"
            )


def parse_pools(text: str) -> tuple[str, ...]:
    """Reads `a100,h100`."""
    pools = tuple(text.replace(",", " ").split())
    if not pools:
        raise InputError("name at least one pool, as in 'a100,h100'")
    check_pools(pools)
    return pools


def parse_by_pool(text: str, form: str) -> tuple[tuple[str, float], ...]:
    """Reads a number for each pool, from `a100:1 h100:2.1` or `a100=1,h100=2.1`. `form` tells the
    user what was expected."""
    pairs = []
    for word in filter(None, _SEPARATOR.split(re.sub(r"([:=]) +", r"\1", text.strip()))):
        found = _PAIR.fullmatch(word)
        try:
            pairs.append((found[1], float(found[2].replace(",", "."))) if found else ("", 0.0))
        except ValueError:
            found = None
        if not found:
            raise InputError(f"{quoted(word)} is not {form}")
    if not pairs:
        raise InputError(f"give at least one {form}")
    check_pools([name for name, _ in pairs])
    return tuple(pairs)


def parse_speeds(text: str) -> Speeds:
    speeds = parse_by_pool(text, "POOL:SPEED, as in 'a100:1 h100:2.1'")
    check_pools([name for name, _ in speeds], speeds)
    return speeds
