"""What must hold of a world that has settled. Each check yields a sentence for each fault."""

from collections import Counter
from dataclasses import replace

from hesrpt.control.decide.decision import decide
from hesrpt.model.reasons import Reason
from tests.control.oracle import search
from tests.control.oracle.world import World

PROPERTIES = ("settles", "guarantee", "lands", "idle", "cut", "reason", "notebook")


def faults_of(seed, actions=10, **features):
    """Yields a list of (property, sentence) for each action. It stops after one that has any."""
    world = World(seed, **features)
    for _ in range(actions):
        had = _ready_pods(world)
        event, first_resize = world.act(), len(world.cluster.resizes)
        has = _ready_pods(world)
        found = [("settles", "the pool does not come to rest")]
        if world.settle():
            found = [it for pool in world.as_seen_from_each_pool() for it in Settled(pool).faults()]
            resizes = world.cluster.resizes[first_resize:]
            found += [("cut", each) for each in _cuts_for_nothing(world, had, has, resizes)]
        pools = "\n".join(map(str, world.as_seen_from_each_pool()))
        yield [(name, f"Seed {seed}, after {event}: {each}\n{pools}") for name, each in found]
        if found:
            return


def _ready_pods(world):
    jobs = (job for job in world.bench.jobs.values() if not job.outcome)
    return {job: job.ready for job in (*jobs, *world.notebooks)}


class Settled:
    def __init__(self, world):
        self.world, self.layout = world, search.layout_of(world)
        self.teams = {team.name: team for team in world.cluster.pool.teams}
        self.promised = search.guarantees(world)

    def faults(self):
        checks = {
            "lands": self._is_granted_what_does_not_run,
            "guarantee": self._is_denied_its_guarantee,
            "idle": self._waits_beside_idle_slots,
            "reason": self._has_a_false_reason,
        }
        for job in (job for job in self.world.jobs if not job.trouble):
            for name, check in checks.items():
                if check(job):
                    yield name, f"{job.id.name}{check.__name__.replace('_', ' ')}"
        for pod in self.world.notebooks:
            if self._is_denied_room(pod):
                yield "notebook", f"{pod.id.name} is denied room that it is due"
        for name, team in self.teams.items():
            firm = search.holding(search.emptiest(self.layout, None), name)
            if search.holding(self.layout, name) > max(team.most, firm):
                yield "guarantee", f"team {name} is above its limit"

    def _is_denied_room(self, pod):
        """Within its team's guarantee, or in a pool with no teams, any shrink is made for a pod."""
        emptiest = search.emptiest(self.layout, None)
        if pod.placed or not search.lands(self.world, emptiest, pod, 1):
            return False
        firm = search.holding(emptiest, pod.team) + pod.slots_per_replica
        return not self.teams or firm <= self.promised[pod.team]

    def _is_granted_what_does_not_run(self, job):
        granted = self._tracked(job).desired
        if job.ready < search.firm_count(job):
            # It has lost a node, and parking it would lose its work. Only room can mend that.
            return search.lands(self.world, search.emptiest(self.layout, job), job, granted)
        return not granted == job.replicas == job.ready

    def _is_denied_its_guarantee(self, job):
        if not (self.teams and self._wants_more(job)):
            return False
        if search.holding(self.layout, job.team) + self._step(job) > self.promised[job.team]:
            return False
        if Reason.WAITING_FOR_QUOTA in self._ceilings_on(job):
            return False
        if job.ready and self._cost_matters(job):
            return False
        others = [each for each in self.layout if each.team != job.team]
        kept = {team: search.covered(self.layout, team, n) for team, n in self.promised.items()}
        return any(
            self._lands(job, layout)
            and all(search.holding(layout, team) >= slots for team, slots in kept.items())
            for layout in search.shrinks(self._healthy(), others)
        )

    def _waits_beside_idle_slots(self, job):
        """Pods that have not started give way, and those that fit anywhere can be moved, once."""
        if not self._wants_more(job) or self._ceilings_on(job):
            return False
        healthy, made_way = self._healthy(), self.world.pool.made_way
        cleared = {
            each: nodes[: search.firm_count(each)]
            if _fits_anywhere(each) and each is not job and each.id.uid not in made_way
            else nodes
            for each, nodes in healthy.items()
        }
        can_move = len(set(self.world.sizes.values())) == 1 and not (job.requests or job.ready)
        is_enough = self._idle(healthy) >= self._step(job)
        return self._lands(job, healthy) or (can_move and is_enough and self._lands(job, cleared))

    def _has_a_false_reason(self, job):
        spec, reason, count = job.truth, self._reason(job), self._tracked(job).desired
        wanted = search.next_count(job, count)
        alone = self.layout | {each: () for each in self.world.jobs if each is not job}
        if job.ready < search.firm_count(job):
            return False
        match reason:
            case Reason.AT_MAXIMUM:
                return count + spec.step <= spec.max_replicas
            case Reason.AT_PEAK:
                return wanted is not None
            case Reason.WHOLE_POOL | Reason.MINIMUM_TOO_LARGE | Reason.NO_CAPACITY:
                has_room = reason is Reason.NO_CAPACITY and self._idle(alone) > 0
                more = count + spec.step if count else wanted
                return has_room or search.lands(self.world, alone, job, more)
            case _ if wanted is None:
                return True
            case Reason.FRAGMENTED:
                emptiest = search.emptiest(self.layout, job)
                return self._lands(job, emptiest) or self._idle(emptiest) < self._step(job)
            case Reason.TEAM_AT_LIMIT | Reason.WAITING_FOR_QUOTA:
                return reason not in self._ceilings_on(job)
            case Reason.ROOM_GUARANTEED:
                return spec.parkable or not any(
                    n for t, n in self.promised.items() if t != job.team
                )
            case Reason.RESIZE_TOO_COSTLY:
                has_room = self._lands(job, self._healthy()) and not self._ceilings_on(job)
                return not (has_room and self._cost_matters(job))
            case Reason.KEPT_AT_MINIMUM if spec.parkable or count != spec.min_replicas:
                return True
            case Reason.KEPT_AT_MINIMUM | Reason.SHARE | Reason.OUTRANKED:
                is_fragmented = not self._lands(job, emptiest := search.emptiest(self.layout, job))
                is_fragmented &= self._idle(emptiest, job) >= self._step(job)
                alone = self._granted_if(job, _it_is_alone, _resizes_are_free)
                return is_fragmented or alone[job.id.uid] <= count
        is_having_its_turn = count == spec.min_replicas and self._tracked(job).wait.starving
        return not (reason is Reason.MAX_WAIT_TURN and is_having_its_turn)

    def _healthy(self):
        return {job: () if job.trouble else nodes for job, nodes in self.layout.items()}

    def _cost_matters(self, job):
        standing = {each.id.uid: self._tracked(each).desired for each in self.world.jobs}
        return not self._granted_if(job, _resizes_are_free).items() <= standing.items()

    def _granted_if(self, job, *lifts):
        now = self.world.bench.now
        state = self.world.pool.state(now, whole=True)
        for lift in lifts:
            state = lift(state, job.id.uid)
        return {uid: grant.replicas for uid, grant in decide(state, now).grants.items()}

    def _tracked(self, job):
        return self.world.pool.jobs[job.id.uid]

    def _reason(self, job):
        return self._tracked(job).grant.reason

    def _wants_more(self, job):
        """Two reasons excuse a job from growing, and are themselves checked."""
        is_excused = self._reason(job) in (Reason.RESIZE_TOO_COSTLY, Reason.ROOM_GUARANTEED)
        return search.next_count(job, job.ready) is not None and not is_excused

    def _step(self, job):
        return (search.next_count(job, job.ready) - job.ready) * job.slots_per_replica

    def _lands(self, job, layout):
        return search.lands(self.world, layout, job, search.next_count(job, job.ready))

    def _ceilings_on(self, job):
        """The team's limit and the quota, as reasons, if the job's next step would pass them."""
        healthy, step, found = self._healthy(), self._step(job), []
        if self.teams and search.holding(healthy, job.team) + step > self.teams[job.team].most:
            found.append(Reason.TEAM_AT_LIMIT)
        # Pending pods count against a quota too.
        sharers = [each for each in self.world.under_quota if not (each.outcome or each.trouble)]
        used = sum(each.replicas * each.slots_per_replica for each in sharers)
        if job in sharers and used + step > self.world.quota:
            found.append(Reason.WAITING_FOR_QUOTA)
        return found

    def _idle(self, layout, on_the_nodes_of=None):
        used = Counter()
        for job, nodes in layout.items():
            used.update({n: nodes.count(n) * job.slots_per_replica for n in nodes})
        sizes = self.world.sizes
        if job := on_the_nodes_of:
            notebooks = {pod: layout[pod] for pod in self.world.notebooks}
            sizes = {n: sizes[n] for n in search.nodes_with_seats(self.world, notebooks, job)}
        return sum(max(0, size - used[node]) for node, size in sizes.items())


def _fits_anywhere(job):
    return job.slots_per_replica == 1 and job.only_nodes is None and not job.requests


def _resizes_are_free(state, uid):
    def freed(demand):
        return demand._replace(claim=demand.claim._replace(resize_cost=0, shrink_cost=None))

    return state._replace(demands=[freed(d) if d.uid == uid else d for d in state.demands])


def _it_is_alone(state, uid):
    """No job is left to outrank it, and no team is due anything. Its own team's limit stays."""
    teams = tuple(replace(team, guaranteed=0) for team in state.spec.teams)
    demands = [each for each in state.demands if each.uid == uid]
    return state._replace(demands=demands, spec=replace(state.spec, teams=teams), other_pods=())


def _cuts_for_nothing(world, had, has, resizes):
    """`had` and `has` are each job's ready pods just before and just after the action. A running
    pod may be stopped only if some other job ends up with more, or is a sick one that was tried, or
    if its namespace is above a quota that was lowered."""
    # Until its pods are seen to be gone, a job that lost a node seems to need all its room.
    is_seen_late = world.cluster.watch_delay and any(has[job] < had.get(job, 0) for job in has)
    if is_seen_late or world.is_hurried or any(job.trouble for job in has):
        return
    held = sum(had.get(job, 0) * job.slots_per_replica for job in world.under_quota)
    above_quota = world.under_quota if world.quota and held > world.quota else ()
    for job in (job for job in has if has[job] == had.get(job, 0) and job not in above_quota):
        lowest = min((count for _, name, count in resizes if name == job.id.name), default=has[job])
        if lowest < has[job] and not any(each.placed > has[each] for each in has):
            yield f"{job.id.name} was cut from {has[job]} to {lowest}, and no job gained"
