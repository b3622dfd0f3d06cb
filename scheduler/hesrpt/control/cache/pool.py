"""Keeps one pool's jobs, and the standing decision, which lasts until its input changes.

A job with pods or a grant is active, and the others are `Waiting`. `state` puts those jobs together
with the pool's teams, other pods and rented nodes, as the input of a decision.

A job makes way at most once between one arrival or departure and the next, except for a guarantee.
"""

import math
from collections.abc import Mapping
from itertools import chain
from operator import attrgetter

from hesrpt.control.backend import Verdict, WriteResult
from hesrpt.control.cache.asks import nodes_in_use
from hesrpt.control.cache.job import TrackedJob
from hesrpt.control.cache.lessons import Lessons
from hesrpt.control.cache.occupancy import Occupancy
from hesrpt.control.cache.other_pods import OtherPods
from hesrpt.control.cache.rental import Rental
from hesrpt.control.cache.retries import Retries
from hesrpt.control.cache.teams import TrackedTeams
from hesrpt.control.cache.waiting import Waiting
from hesrpt.control.decide.bounds import Role
from hesrpt.control.decide.decision import decide, with_room_lent
from hesrpt.control.decide.fairness.turns import Turns, turn_length
from hesrpt.control.decide.state import Decision, Demand, Grant, PoolState
from hesrpt.control.pool_status import PoolStatus
from hesrpt.control.settings import TURN_SLACK
from hesrpt.control.snapshot import JobView, OtherPod, PoolView, QuotaLimit, unpack_slots
from hesrpt.model.reasons import Reason
from hesrpt.policy.arrivals import ArrivalHorizon

# A grant with one of these reasons may change, or its reason may, once pods have found their nodes.
_WANTING = (
    Reason.OUTRANKED,
    Reason.SHARE,
    Reason.KEPT_AT_MINIMUM,
    Reason.MAX_WAIT_TURN,
    Reason.FRAGMENTED,
    Reason.RESIZE_TOO_COSTLY,
)


class TrackedPool:
    def __init__(self, view: PoolView, stored: PoolStatus | None = None) -> None:
        self.view, self._needs_nodes = view, _needs_nodes(view)
        is_ours = stored is not None and stored.is_pretended == view.spec.dry_run
        self.teams = TrackedTeams(stored.accounts if stored and is_ours else None)
        self.rental = Rental.of(view, stored.rental if stored and is_ours else None)
        self.jobs: dict[str, TrackedJob] = {}
        self.ended: set[str] = set()
        self.active: dict[str, TrackedJob] = {}
        """The jobs that hold room or have been granted some."""
        self.unsettled: dict[str, TrackedJob] = {}
        """The active jobs whose counts differ from their grants."""
        self.occupancy = Occupancy()
        self.lingering = self.occupancy.lingering
        """The jobs with pods that should have gone. The room of those pods is out of the pool."""
        self.retries, self.other_pods = Retries(), OtherPods(view.other_pods)
        self._choosy: set[str] = set()
        self._under_quotas: set[str] = set()
        self.refused: dict[str, TrackedJob] = {}
        """The jobs under a known quota whose controllers cannot make all their pods."""
        self.pods_have_moved = False
        """Whether any job's footprint has changed since the last decision."""
        self.made_way: set[str] = set()
        # How often the pool was decided only because pods settled, since a job last came or went.
        self._settlings = 0
        self.must_make_way = False
        """Whether some job may have to clear a node, although its count is as decided."""
        self._waiting = Waiting(view)
        self.arrivals = ArrivalHorizon()
        self.decision: Decision | None = None
        """The standing decision, or None once something that it rested on has changed."""
        self.revision = 0
        """Rises with whatever outdates a forecast."""
        self.resizes, self.pod_made_at = 0, 0.0
        self._turns, self._has_only_settled, self._decided_at = Turns(), False, -math.inf
        self._grants: Mapping[str, Grant] = {}
        self._was_chosen_unheld = False
        self.lessons = Lessons()

    @property
    def name(self) -> str:
        return self.view.spec.name

    @property
    def full_size(self) -> int:
        """The slots that a job could have with the pool to itself, if every node were rented."""
        return max(self.view.slots, self.rental.full_size if self.rental else 0)

    @property
    def decide_at(self) -> float:
        return min(self._outdated_at, self.decision.hold_ends_at if self.decision else math.inf)

    @property
    def _outdated_at(self) -> float:
        if self.decision is None:
            return -math.inf
        due = min(self.decision.reconsider_at, self.other_pods.review_at(self._clear_since))
        return min(due, self.rental.review_at) if self.rental else due

    @property
    def may_need_moves(self) -> bool:
        may_need_packing = self.pods_have_moved or self.must_make_way
        return bool(self.unsettled or self.refused or (may_need_packing and self.has_choosy_jobs))

    @property
    def has_choosy_jobs(self) -> bool:
        """Whether it matters to any job which free slot it gets, or which slot another gives up."""
        is_emptying = self.rental and self.rental.nodes_to_empty
        return bool(self.view.nodes and (self._choosy or self._needs_nodes or is_emptying))

    @property
    def has_jobs_wanting_more(self) -> bool:
        grants = self.decision.grants.values() if self.decision else ()
        return any(each.reason in _WANTING for each in grants)

    def team_of(self, job: TrackedJob) -> str:
        if not self.view.spec.has_teams:
            return ""
        return job.view.team or self.view.team_of(job.id.namespace)

    def team_of_pod(self, pod: OtherPod) -> str:
        return self.view.team_of(pod.namespace)

    def holds_back(self, job: TrackedJob, is_clear: bool = True) -> bool:
        """As `Rental.holds_back`."""
        has_made_way = job.id.uid in self.made_way
        return self.rental is not None and self.rental.holds_back(job, has_made_way, is_clear)

    def invalidate(self) -> None:
        self.decision, self._has_only_settled = None, False
        self.revision += 1

    def note_settling(self, now: float) -> None:
        """For a change that the standing decision itself brought about. The next decision starts
        from the same grants, or it might undo a cut that was made for them."""
        if self.decision is not None:
            self.decision, self._has_only_settled = None, now < self._outdated_at
        self.revision += 1

    def update(self, view: PoolView, now: float) -> None:
        self.other_pods.observe(view.other_pods, now)
        if len(view.nodes) != len(self.view.nodes):
            self.other_pods.note_other_nodes()
        self._needs_nodes = _needs_nodes(view)
        is_else_alike = view._replace(other_pods=self.view.other_pods) == self.view
        if is_else_alike and view.other_pods != self.view.other_pods:
            self.view = view
            self.invalidate()
            return
        # Such a slot goes with its pod, as on a node that has lost a GPU.
        has_lost_passing_slots = view.slots < self.view.slots and bool(view.nodes)
        has_lost_passing_slots &= view._replace(slots=self.view.slots) == self.view
        if view.spec.policy != self.view.spec.policy:
            self.lessons.forget_all()
        if view.spec.dry_run != self.view.spec.dry_run or not view.spec.has_teams:
            self.teams = TrackedTeams()
        is_same_mode = view.spec.dry_run == self.view.spec.dry_run
        self.rental = self.rental.after(view) if self.rental and is_same_mode else Rental.of(view)
        self.view = view
        self._waiting.start_over(view)
        self._allow_moves_again()
        if has_lost_passing_slots:
            self.note_settling(now)
        else:
            self.invalidate()
        for job in self.unfinished():
            self._file(job, now)

    def unfinished(self) -> list[TrackedJob]:
        """The jobs that have not ended, and the ended jobs that still take up room."""
        return [job for uid, job in self.jobs.items() if not job.outcome or uid in self.active]

    def admit(self, job: TrackedJob, now: float) -> None:
        self.jobs[job.id.uid] = job
        self._allow_moves_again()
        if team := self.team_of(job):
            self.teams.note_arrival(team, job.view.arrival)
        stored = job.view.stored
        if stored and stored.arrivals:
            # The record that was written last has the most bursts, and the latest arrival.
            known = (self.arrivals.seen, stored.arrivals)
            self.arrivals = ArrivalHorizon(max(known, key=lambda each: (each.bursts, each.latest)))
        elif not (stored and stored.declared):
            self.arrivals.record(job.view.arrival)
        elif not self.arrivals.seen.bursts:
            # An earlier operator ran this job, so the arrivals since then are not all known.
            self.arrivals.record(now)

    def adopt(self, job: TrackedJob) -> None:
        """Takes over a job from another pool."""
        self.jobs[job.id.uid] = job
        self.invalidate()

    def remove(self, job: TrackedJob) -> None:
        del self.jobs[job.id.uid]
        self._allow_moves_again()
        self._unfile(job)
        self.lessons.forget(job)
        self.occupancy.forget(job)
        for known in (self.unsettled, self.refused):
            known.pop(job.id.uid, None)
        self.retries.forget(job)
        self._choosy.discard(job.id.uid)
        self._under_quotas.discard(job.id.uid)
        self.ended.discard(job.id.uid)
        if job.bounds.role is Role.COMPETING or job.bounds.minimum or job.lingering_slots:
            self.invalidate()

    def observe(self, job: TrackedJob, view: JobView, now: float) -> None:
        if view.target and view.target.pods.live > job.expectations.live:
            self.pod_made_at = now
        ledger, was, wait = job.estimator.ledger, job.view, job.wait
        footprint, lingering = job.footprint, job.expectations.lingering
        live, protection = job.expectations.live, job.protection
        reranked = self.lessons.teach(job, view, self.view.spec, now)
        awaits_room = view.target is not None and view.target.pods.unschedulable > 0
        room_due_at = self.occupancy.room_due_at(awaits_room=awaits_room)
        moved = job.observe(view, self.view.spec, now, self.pod_made_at, room_due_at)
        self.retries.note(job)
        self.occupancy.note_stopping(job, now)
        if job.outcome and job.id.uid not in self.ended:
            self._allow_moves_again()
            self.lessons.forget(job)
            self.ended.add(job.id.uid)
        self.pods_have_moved |= job.footprint != footprint
        moved |= lingering != job.expectations.lingering or was.team != view.team
        moved |= was.quota != view.quota or was.quotas != view.quotas
        # Above a quota that was lowered, a pod that has gone cannot be made again.
        moved |= job.expectations.live < live and any(map(self._is_granted_beyond, job.quotas))
        # The same view again means that a timer has run out, and nothing else has happened.
        is_about_a_turn = view is was and wait.starving != job.wait.starving and not job.setback
        if moved and is_about_a_turn and self.decision and self._has_a_line_for_turns():
            turn = turn_length(wait.limit(self.view.spec.max_wait), 0.0)
            due = self._decided_at + (TURN_SLACK * turn if turn < math.inf else 0.0)
            self.decision = self.decision._replace(reconsider_at=min(self._outdated_at, due))
        elif moved or (reranked and job.bounds.role is Role.COMPETING):
            self.invalidate()
        elif job.protection != protection and job.bounds.role is Role.COMPETING:
            self._note_a_renewed_hold(job, now)
        elif job.estimator.ledger is not ledger:
            self.revision += 1
        self._file(job, now)

    def begin_retries(self, now: float) -> list[str]:
        """Returns the uids of the jobs to observe again."""
        return self.retries.begin_round(now, self.view.slots, self._time_to_stop())

    def note_result(self, job: TrackedJob, now: float, replicas: int, result: WriteResult) -> None:
        before = job.expectations.replicas
        job.note_result(now, replicas, result, self.resizes)
        if result.verdict is Verdict.APPLIED and replicas < min(before, job.desired):
            self.made_way.add(job.id.uid)
        self.resizes += result.verdict is Verdict.APPLIED
        self._count_room(job)

    def state(self, now: float, *, whole: bool = False) -> PoolState:
        """Unless `whole`, the queued jobs that are too far back to start are only summed up."""
        spec, slots, *_ = room = self.room()
        front, backlog = self._waiting.front(int(slots * spec.turn_share))
        if whole:
            front, backlog = self._waiting.everyone(), None
        active = sorted(self.active.values(), key=attrgetter("sequence"))
        if spec.has_teams:
            demands = [job.demand(now, spec.max_weight, self.team_of(job)) for job in active]
        else:
            demands = [job.demand(now, spec.max_weight) for job in active]
        for at, job in enumerate(active) if self.made_way else ():
            claim, is_half_way = demands[at].claim, job.desired > job.expectations.replicas
            if claim and claim.current and is_half_way and job.id.uid in self.made_way:
                # The job was cut only to clear a node, and its regrow is part of that same pause.
                claim = claim._replace(resize_cost=0.0, shrink_cost=None, checkpoints=None)
                demands[at] = demands[at]._replace(claim=claim)
        state = PoolState(spec, slots, demands + front, self.arrivals.seen, self._turns, backlog)
        if pods := self.other_pods.offered(now):
            state = state._replace(
                other_pods=[Demand.of_pod(it, self.team_of_pod(it)) for it in pods]
            )
        if self._under_quotas:
            state = state._replace(has_quotas=True)
        if self.rental:
            spare, asks = self.rental.spare_nodes, self.rental.asks_to_meet
            state = state._replace(spare_nodes=spare, rentable=self.full_size, asks=asks)
        if self.has_choosy_jobs:
            state = state._replace(
                nodes=room.nodes,
                resources=room.resources,
                granted=self._grants,
                has_only_settled=self._has_only_settled,
                made_way=frozenset(self.made_way),
                has_only_new_holds=self._has_only_settled and self._was_chosen_unheld,
                may_cut=not (self._has_only_settled and self._settlings),
            )
        if not spec.has_teams:
            return state
        return state._replace(teams=self.teams.state(self._outside_the_pool()))

    def room(self) -> PoolView:
        """The pool, less what lingering pods take."""
        return self.occupancy.without_lingering(self.view)

    def decide(self, now: float) -> list[TrackedJob]:
        """Gives every job its grant, and returns the jobs whose grants may have changed."""
        if self.decision and self.decision.hold_ends_at <= now:
            self.note_settling(now)
        self.revision += self.other_pods.give_up(now, self._clear_since)
        has_news_of_nodes = self.rental is not None and self._revise(self.rental, now)
        state, idle = self.state(now), self.other_pods.long_idle(now)
        self.decision = with_room_lent(state, decide(state, now), idle, now)
        self.pods_have_moved = False
        if self.rental:
            self.rental.note_decision(self.decision.spare_slots)
        # In a dry-run no job really shrinks, so a pod cannot be expected to take its room.
        time_to_stop = self._time_to_stop() if self.view.other_pods else 0.0
        time_to_stop = math.inf if self.view.spec.dry_run else time_to_stop
        self.other_pods.keep_room(self.decision.other_pods, now, time_to_stop)
        (grants, self._turns, *_), self._decided_at = self.decision, now
        self._settlings += self._has_only_settled
        if not state.has_only_settled:
            self._was_chosen_unheld = self.decision.hold_ends_at == math.inf
        self._grants, self.must_make_way, self._has_only_settled = grants, True, False
        lapsed = self._waiting.note_decision(grants)
        unexplained = [self.jobs[uid] for uid in lapsed if uid in self.jobs]
        regranted = [self.jobs[uid] for uid, new in grants.items() if self.jobs[uid].grant != new]
        for job in regranted:
            job.assign(grants[job.id.uid])
        for job in regranted + unexplained:
            self._file(job, now)
        if self.view.spec.has_teams:
            self.teams.note_decision(self.decision)
        return self.unfinished() if has_news_of_nodes else regranted + unexplained

    def granted_slots(self) -> int:
        jobs = self.active.values()
        return sum(job.expectations.replicas * job.bounds.slots_per_replica for job in jobs)

    def granted_of(self, quota: QuotaLimit) -> int:
        """How much of that quota the grants of this pool take."""
        limits = ((job, each) for job in self.active.values() for each in job.quotas)
        return sum(job.desired * it.each for job, it in limits if it.identity == quota.identity)

    def held_slots(self) -> int:
        return self.occupancy.held_slots()

    def free_slots(self, now: float) -> tuple[int, float]:
        """The room that can be granted now, and when the clock alone will free more."""
        left_behind, lapses_at = self.occupancy.left_behind(now)
        free = self.view.slots - self.view.releasing - self.held_slots() - left_behind
        free -= sum(pod.shape.slots for pod in self.other_pods.awaited)
        if self.has_choosy_jobs:
            free += sum(job.unplaced_slots for job in self.active.values() if job.grant.unplaced)
        return free, lapses_at

    @property
    def _clear_since(self) -> float:
        """When the last stopping pod went. Infinite while some are stopping, or only pretend to."""
        return math.inf if self.view.spec.dry_run else self.occupancy.clear_since

    def _revise(self, rental: Rental, now: float) -> bool:
        """Returns whether the pool has begun or ceased to wait for nodes, which jobs are told."""
        waiting = (job for uid, job in self.jobs.items() if uid not in self.active)
        jobs = ((job, self.team_of(job)) for job in chain(self.active.values(), waiting))
        view = self.view._replace(slots=self.room().slots - self.other_pods.kept_slots)
        was_waiting, in_use = rental.is_waiting, nodes_in_use(self.view, self.active.values())
        rental.revise(view, jobs, self._outside_the_pool(), in_use, now)
        return rental.is_waiting != was_waiting

    def _outside_the_pool(self) -> list[tuple[str, int]]:
        """Each team with some slots that it holds, and that are not the pool's to share."""
        owners = [(self.team_of(job), job.lingering_slots) for job in self.lingering.values()]
        running = (pod for pod in self.view.other_pods if not pod.is_pending)
        return owners + [(self.team_of_pod(pod), pod.shape.slots) for pod in running]

    def _is_granted_beyond(self, quota: QuotaLimit) -> bool:
        return self.granted_of(quota) > quota.amount

    def _note_a_renewed_hold(self, job: TrackedJob, now: float) -> None:
        """Where any slot will do, a hold within the job's grant leaves the decision standing. To
        choose afresh under that hold could undo the very cut that began it."""
        if self.has_choosy_jobs or job.expectations.replicas > job.desired:
            self.note_settling(now)
            return
        self.revision += 1
        # A hold that the decision counted on ends sooner once the job is known to be working.
        if (decision := self.decision) and job.protection and decision.hold_ends_at < math.inf:
            ends_at = min(decision.hold_ends_at, job.protection.after(job.protection.min_run_time))
            review_at = min(decision.reconsider_at, ends_at)
            self.decision = decision._replace(reconsider_at=review_at, hold_ends_at=ends_at)

    def _time_to_stop(self) -> float:
        targets = filter(None, (job.view.target for job in self.active.values()))
        return max((each.time_to_stop for each in targets), default=0.0)

    def _allow_moves_again(self) -> None:
        self.made_way &= self.unsettled.keys()
        self._settlings = 0

    def _has_a_line_for_turns(self) -> bool:
        slots, holders = self.view.slots, len(self._turns.holders)
        share = max(1, int(slots * self.view.spec.turn_share))
        return holders >= share and len(self._waiting) > slots

    def _file(self, job: TrackedJob, now: float) -> None:
        """Files the job as active or as waiting."""
        self._unfile(job)
        may_try = job.bounds.role is Role.ON_TRIAL or job.bounds.stalled_count
        if self._count_room(job) or job.desired or may_try:
            self.active[job.id.uid] = job
        else:
            self._waiting.add(job, job.demand(now, self.view.spec.max_weight, self.team_of(job)))

    def _unfile(self, job: TrackedJob) -> None:
        self.active.pop(job.id.uid, None)
        self._waiting.discard(job)

    def _count_room(self, job: TrackedJob) -> int:
        """Brings the pool's indexes of the job up to date, and returns the job's slots."""
        uid, held = job.id.uid, self.occupancy.count(job)
        if job.footprint.is_plain or (job.outcome and not held):
            self._choosy.discard(uid)
        else:
            self._choosy.add(uid)
        if job.view.quotas:
            self._under_quotas.add(uid)
        else:
            self._under_quotas.discard(uid)
        if job.view.quotas and job.is_refused_pods:
            self.refused[uid] = job
        else:
            self.refused.pop(uid, None)
        if job.desired != job.expectations.replicas and job.bounds.role is not Role.LEFT_ALONE:
            self.unsettled[uid] = job
        else:
            self.unsettled.pop(uid, None)
        return held


def _needs_nodes(view: PoolView) -> bool:
    """Whether a pod that no job manages is Pending, or some slots last only as long as their pods,
    as on a node that has lost a GPU."""
    has_slots_that_go = view.slots > int(unpack_slots(view.nodes).sum())
    return has_slots_that_go or any(pod.is_pending for pod in view.other_pods)
