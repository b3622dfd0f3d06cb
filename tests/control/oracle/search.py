"""What is possible in a world, found by trying every way of shrinking its jobs.

A layout maps each job to the nodes of its pods. A shrink removes a job's pods from the end.
"""

from itertools import product

from tests.control.oracle.world import RESOURCES


def layout_of(world):
    return {job: job.nodes_shown[0] for job in (*world.jobs, *world.notebooks)}


def is_a_notebook(job):
    return not job.ends_itself


def counts_allowed(job):
    """From its minimum up to the count at which it is fastest."""
    if is_a_notebook(job):
        return range(1, 2)
    spec = job.truth
    counts = range(spec.min_replicas, spec.max_replicas + 1, spec.step)
    return range(spec.min_replicas, max(counts, key=spec.speedup) + 1, spec.step)


def next_count(job, count):
    return next((each for each in counts_allowed(job) if each > count), None)


def firm_count(job):
    """The pods that no shrink may take."""
    if is_a_notebook(job):
        return job.placed
    is_firm = not job.truth.parkable and job.replicas and not job.trouble
    return job.truth.min_replicas if is_firm else 0


def seats(world, layout, job):
    """How many more of the job's pods the nodes could take."""
    return sum(nodes_with_seats(world, layout, job).values())


def nodes_with_seats(world, layout, job):
    found = {}
    for node, gpus in world.sizes.items():
        if job.only_nodes is None or node in job.only_nodes:
            there = [other for other, nodes in layout.items() for each in nodes if each == node]
            room = [(gpus - sum(each.slots_per_replica for each in there)) // job.slots_per_replica]
            for name, amount in job.requests.items():
                used = sum(each.requests.get(name, 0) for each in there)
                room.append((RESOURCES[name] - used) // amount)
            found[node] = min(room)
    return {node: seats for node, seats in found.items() if seats > 0}


def lands(world, layout, job, count):
    return len(layout[job]) + seats(world, layout, job) >= count


def shrinks(layout, jobs, down_to_nothing=False):
    """Every layout that shrinking those jobs can lead to."""
    choices = [
        {len(layout[job]), 0 if down_to_nothing and not is_a_notebook(job) else firm_count(job)}
        | {count for count in counts_allowed(job) if count < len(layout[job])}
        for job in jobs
    ]
    for counts in product(*choices):
        yield layout | {job: layout[job][:count] for job, count in zip(jobs, counts, strict=True)}


def emptiest(layout, but):
    """With every job but one shrunk as far as it can be."""
    return {job: nodes if job is but else nodes[: firm_count(job)] for job, nodes in layout.items()}


def holding(layout, team):
    return sum(
        len(nodes) * job.slots_per_replica for job, nodes in layout.items() if job.team == team
    )


def guarantees(world):
    teams, there = world.cluster.pool.teams, sum(world.sizes.values())
    promised = max(there, sum(team.guaranteed for team in teams))
    return {team.name: team.guaranteed * there // promised for team in teams}


def covered(layout, team, guarantee):
    """The most of what a team holds that fits in its guarantee, in counts that its jobs allow."""
    own = [job for job in layout if job.team == team and not job.trouble]
    others = {job: () for job in layout if job not in own}
    holdings = (holding(each | others, team) for each in shrinks(layout, own, down_to_nothing=True))
    return max((each for each in holdings if each <= guarantee), default=0)
