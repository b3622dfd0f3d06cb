"""How long a parked job waits before it is run anyway, to check that it is as long as is believed.

A job that is wrongly believed to be long is parked, so it never ends, and history never learns of
the mistake. A short turn, called a check, finds such a job out. A check also costs resizes, so it
comes later for a user who is seldom wrong, and for a job that has already run for a while.

A check is a turn at the job's minimum, and is owed even if the pool has no `maxWait`. There is none
if its wait is over a quarter of `maxWait`, whose own turn then serves, or once the job's reports
have shown its size. Checks are not stored, so a new leader counts them from none.
"""

from hesrpt.model.durations import HOUR, MINUTE

_SHORTEST, _LONGEST = 10 * MINUTE, 30 * MINUTE
_MOST_CHECKS_COUNTED, _FEW_JOBS = 7, 3
# A turn lasts a twelfth of the wait before it, and at least ten pauses. So these waits let a job
# triple its work at each check, and keep the check to half of the wait at most.
_WAIT_PER_WORK, _WAIT_PER_PAUSE = 24, 20
# A job that is believed to be shorter than this seldom stays parked, so it waits at least as long.
_LEAST_TIME_LEFT = HOUR


def first_patience(trust: float, checks: int, alike: int) -> float:
    """The wait of a job that has not run. `trust` is the chance that its declared size is right.

    `checks` counts those that the user has had since a size was last wrong. `alike` counts the
    user's earlier jobs of about the same size, so that a backlog is sampled, ever more thinly.
    """
    wait = max(_SHORTEST, MINUTE / max(1 - trust, MINUTE / _LONGEST))
    in_line = alike * max(1.0, alike / _FEW_JOBS)
    return wait * (1 + min(checks, _MOST_CHECKS_COUNTED) + in_line)


def next_patience(first: float, time_run: float, time_left: float, pause: float) -> float:
    """The wait of a job that has run for `time_run`, and is believed to need `time_left` more."""
    wait = max(first, _WAIT_PER_WORK * time_run, _WAIT_PER_PAUSE * pause)
    return wait if time_left > _LEAST_TIME_LEFT else max(wait, _LEAST_TIME_LEFT)
