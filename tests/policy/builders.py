"""Claims for tests: by hand, at random from a seed, and as Hypothesis strategies."""

import math
import random

from hypothesis import strategies as st

from hesrpt.model.pool import Objective
from hesrpt.model.speedup import MAX_REPLICAS, Amdahl, Measured, PowerLaw
from hesrpt.policy.claims import Claim, Situation

SQUARE_ROOT = PowerLaw(0.5)
LINEAR = PowerLaw(1.0)
PEAKS_AT_FOUR = Measured.through([(4, 3.0), (8, 2.0)])


def job(size, speedup=SQUARE_ROOT, **fields):
    return Claim(0, size, fields.pop("remaining", size), speedup, **fields)


def numbered(*claims):
    return [claim._replace(sequence=index) for index, claim in enumerate(claims)]


def allowed_counts(claim, slots):
    """Not counting 0."""
    most = min(claim.maximum, slots // claim.slots_per_replica)
    return range(claim.minimum, most + 1, claim.step)


def slots_used(claims, replicas):
    return sum(
        count * claim.slots_per_replica for claim, count in zip(claims, replicas, strict=True)
    )


def concave_pool(seed, slots):
    draw = random.Random(seed)
    claims = []
    for _ in range(draw.randint(2, 9)):
        size = draw.lognormvariate(7, 1.5)
        curve = draw.choice([PowerLaw(draw.uniform(0.2, 0.95)), Amdahl(draw.uniform(0.6, 0.995))])
        maximum = draw.choice([MAX_REPLICAS, draw.randint(1, slots)])
        remaining, weight = size * draw.uniform(0.1, 1), draw.uniform(0.5, 2)
        claims.append(job(size, curve, remaining=remaining, maximum=maximum, weight=weight))
    return numbered(*claims), Situation(slots, objective=draw.choice(list(Objective)))


def lumpy_pool(seed, slots):
    """Dips, steps, minimums, wide replicas and resize costs, with some jobs already running."""
    draw = random.Random(f"lumps {seed}")
    smooth, situation = concave_pool(seed, slots)
    claims, free = [], slots
    for claim in smooth:
        points = [(2**power, 2 ** (0.7 * power) * draw.uniform(0.6, 1.3)) for power in range(1, 8)]
        minimum = draw.choice([1, 1, 2, 4, 8])
        claim = claim._replace(
            speedup=draw.choice([claim.speedup, Measured.through(points)]),
            minimum=minimum,
            maximum=max(claim.maximum, minimum),
            step=draw.choice([1, 1, 2, 4]),
            slots_per_replica=draw.choice([1, 1, 1, 2]),
            resize_cost=draw.choice([0, 30, 120]),
        )
        current = draw.choice([0, *allowed_counts(claim, free // 2)])
        free -= current * claim.slots_per_replica
        claims.append(claim._replace(current=current))
    return claims, situation._replace(arrival_horizon=draw.choice([120, 1200, math.inf]))


def _powers_of_ten(low, high):
    return st.floats(low, high).map(lambda exponent: 10.0**exponent)


_curves = st.one_of(
    st.sampled_from([SQUARE_ROOT, LINEAR, PEAKS_AT_FOUR, Amdahl(0.0), Amdahl(1.0)]),
    st.floats(0.01, 1).map(PowerLaw),
    st.floats(0, 1).map(Amdahl),
    st.dictionaries(st.integers(2, 400), st.floats(0.1, 300), min_size=1, max_size=4).map(
        lambda points: Measured.through(points.items())
    ),
)


@st.composite
def _claims(draw):
    size = draw(_powers_of_ten(-6, 12))
    return job(
        size,
        draw(_curves),
        remaining=size * draw(st.sampled_from([1, 0.5, 1e-9, 0])),
        arrival=draw(st.sampled_from([0, 10, 500])),
        minimum=draw(st.sampled_from([1, 2, 5, 40])),
        maximum=draw(st.sampled_from([MAX_REPLICAS, 1, 4, 20, 200])),
        step=draw(st.sampled_from([1, 2, 7])),
        weight=draw(st.sampled_from([1, 3, 1e-6, 1e6])),
        resize_cost=draw(st.sampled_from([0, 30, 1e6])),
        slots_per_replica=draw(st.sampled_from([1, 1, 3])),
        current=draw(st.sampled_from([0, 1, 5, 8, 150])),
        must_run=draw(st.booleans()),
        requested=draw(st.sampled_from([None, 1, 6, 1000])),
    )


claim_lists = st.lists(_claims(), max_size=7).map(lambda claims: numbered(*claims))
situations = st.builds(
    Situation,
    slots=st.one_of(st.integers(0, 12), st.integers(0, 600)),
    now=st.just(1000.0),
    objective=st.sampled_from(Objective),
    arrival_horizon=st.sampled_from([math.inf, 30.0, 600.0]),
)
