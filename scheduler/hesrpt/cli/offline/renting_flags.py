"""The flags of `hesrpt simulate` for a pool whose nodes are rented."""

import re

from hesrpt.cli.options import duration_flag
from hesrpt.model.errors import InputError, quoted
from hesrpt.model.pool import MAX_SLOTS, MAX_WORTH
from hesrpt.model.workload import Renting


def renting_from(
    autoscale: str | None, worth: float | None, delay: str | None, idle_time: str | None
) -> tuple[Renting | None, int | None]:
    """Also returns the most nodes."""
    others = {"--worth": worth, "--node-delay": delay, "--node-idle": idle_time}
    if autoscale is None:
        for flag in (flag for flag, value in others.items() if value is not None):
            raise InputError(f"{flag} needs --autoscale")
        return None, None
    if not (found := re.fullmatch(r"([0-9]{1,9}):([0-9]{1,9})", autoscale.strip())):
        raise InputError(f"--autoscale: {quoted(autoscale)} is not MIN:MAX, as in 0:64")
    least, most = map(int, found.groups())
    if not (least <= most and 1 <= most <= MAX_SLOTS):
        raise InputError(f"--autoscale: MAX must be from 1 to {MAX_SLOTS:,}, and at least MIN")
    if worth is not None and not 0 <= worth <= MAX_WORTH:
        raise InputError(f"--worth: must be from 0 to {MAX_WORTH:,.0f}, not {worth:g}")
    usual = Renting(least)
    return Renting(
        least,
        usual.worth if worth is None else worth,
        usual.node_delay if delay is None else duration_flag("--node-delay", delay),
        usual.node_idle if idle_time is None else duration_flag("--node-idle", idle_time),
    ), most
