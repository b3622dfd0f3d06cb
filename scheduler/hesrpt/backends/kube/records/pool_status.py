"""A PoolStatus as it is stored in a MalleablePool, and back.

This is a stored format: a field may be added, but none may be removed or change its meaning.
"""

import logging
from typing import Annotated

from pydantic import Field

from hesrpt.backends.kube.client.resources import Json
from hesrpt.backends.kube.client.times import format_micro_time
from hesrpt.backends.kube.records.fields import Time
from hesrpt.backends.kube.records.quantities import frozen
from hesrpt.control.lag import Account
from hesrpt.control.pool_status import NodeTemplate, OtherSlots, PoolStatus, RentalStatus
from hesrpt.model.durations import HOUR
from hesrpt.model.errors import InputError
from hesrpt.model.manifest import Fields, validated
from hesrpt.model.reasons import Problem, Reason
from hesrpt.model.selectors import Taint

log = logging.getLogger(__name__)

# Storing no more teams than this keeps the object far below etcd's limit. The teams that are left
# out are those with the least lag.
_MOST_STORED = 1000
_MOST_SUMMED_UP = 4

_Count = Annotated[int, Field(ge=0)]
_Amount = Annotated[float, Field(ge=0, le=1e30)]


class _Team(Fields):
    name: str
    wanted: _Count = 0
    entitlement: _Amount = 0.0
    holding: _Count = 0
    usable_guarantee: _Count = 0
    lag_slot_seconds: _Amount = 0.0
    lag_time: Time = 0.0
    owed_since: Time | None = None

    def build(self) -> Account:
        return Account(
            lag=self.lag_slot_seconds,
            since=self.lag_time,
            entitlement=self.entitlement,
            holding=self.holding,
            owed_since=self.owed_since,
            wanted=self.wanted,
            usable_guarantee=self.usable_guarantee,
        )


class _OtherPods(Fields):
    team: str
    running: _Count = 0
    pending: _Count = 0
    making_room: _Count = 0


class _Taint(Fields):
    key: str
    value: str = ""
    effect: str


class _NodeTemplate(Fields):
    labels: dict[str, str] = Field(default_factory=dict)
    taints: list[_Taint] = Field(default_factory=list)
    allocatable: dict[str, float] = Field(default_factory=dict)

    def build(self) -> NodeTemplate:
        taints = tuple(Taint(each.key, each.value, each.effect) for each in self.taints)
        return NodeTemplate(tuple(sorted(self.labels.items())), taints, frozen(self.allocatable))


class _Autoscale(Fields):
    wanted_nodes: _Count = 0
    nodes: _Count = 0
    idle_nodes: _Count = 0
    node_slots: _Count = 0
    waiting_since: Time | None = None
    slot_hours: _Amount = 0.0
    slot_hours_time: Time = 0.0
    node_template: _NodeTemplate | None = None

    def build(self) -> RentalStatus:
        return RentalStatus(
            self.wanted_nodes,
            self.nodes,
            self.idle_nodes,
            self.node_slots,
            self.waiting_since,
            self.slot_hours * HOUR,
            self.slot_hours_time,
            self.node_template.build() if self.node_template else None,
        )


class _Problem(Fields):
    reason: Reason = Field(strict=False)
    message: str = ""


class _Status(Fields):
    slots: _Count = 0
    used_slots: _Count = 0
    jobs: _Count = 0
    teams: list[_Team] = Field(default_factory=list)
    problems: list[_Problem] = Field(default_factory=list)
    dry_run: bool = False
    other_pods: list[_OtherPods] = Field(default_factory=list)
    autoscale: _Autoscale | None = None


def read_pool_status(pool: Json) -> PoolStatus | None:
    if not pool.get("status"):
        return None
    try:
        status = validated(_Status, pool["status"], "status")
    except InputError as error:
        fields = {"pool": pool["metadata"]["name"], "error": str(error)}
        log.warning("a pool's status cannot be read, so its lags start afresh", extra=fields)
        return None
    return PoolStatus(
        status.slots,
        status.used_slots,
        status.jobs,
        {team.name: team.build() for team in status.teams},
        tuple(Problem(each.reason, each.message) for each in status.problems),
        status.dry_run,
        {it.team: OtherSlots(it.running, it.pending, it.making_room) for it in status.other_pods},
        status.autoscale.build() if status.autoscale else None,
    )


def write_pool_status(status: PoolStatus) -> Json:
    by_need = sorted(status.accounts.items(), key=lambda it: (-it[1].wanted, -it[1].lag, it[0]))
    summary = [
        f"{name} {each.holding}/{each.entitlement:.3g} lag {each.lag / HOUR:.1f}h"
        for name, each in by_need[:_MOST_SUMMED_UP]
    ]
    if len(by_need) > len(summary):
        summary.append(f"{len(by_need) - len(summary)} more")
    kept = sorted(by_need, key=lambda item: -item[1].lag)[:_MOST_STORED]
    others = sorted(status.other_pods.items(), key=lambda item: -sum(item[1]))[:_MOST_STORED]
    optional = {
        "teams": [_write_team(*each) for each in sorted(kept)],
        "teamSummary": ", ".join(summary),
        "problems": [{"reason": str(reason), "message": text} for reason, text in status.problems],
        "dryRun": status.is_pretended,
        "autoscale": status.rental and _write_rental(status.rental),
        "otherPods": [
            {"team": team, "running": running, "pending": pending, "makingRoom": making_room}
            for team, (running, pending, making_room) in sorted(others)
        ],
    }
    counts = {"slots": status.slots, "usedSlots": status.used_slots, "jobs": status.jobs}
    return counts | {name: value for name, value in optional.items() if value}


def _write_team(name: str, account: Account) -> Json:
    owed = account.owed_since
    return {
        "name": name,
        "wanted": account.wanted,
        "entitlement": account.entitlement,
        "holding": account.holding,
        "usableGuarantee": account.usable_guarantee,
        "lagSlotSeconds": account.lag,
        "lagTime": format_micro_time(account.since),
    } | ({} if owed is None else {"owedSince": format_micro_time(owed)})


def _write_rental(rental: RentalStatus) -> Json:
    written: Json = {
        "wantedNodes": rental.wanted,
        "nodes": rental.nodes,
        "idleNodes": rental.idle,
        "nodeSlots": rental.node_slots,
        "slotHours": round(rental.slot_seconds / HOUR, 6),
        "slotHoursTime": format_micro_time(rental.changed_at),
    }
    if rental.asked_at is not None:
        written["waitingSince"] = format_micro_time(rental.asked_at)
    if template := rental.template:
        written["nodeTemplate"] = {
            "labels": dict(template.labels),
            "taints": [taint._asdict() for taint in template.taints],
            "allocatable": dict(template.allocatable),
        }
    return written
