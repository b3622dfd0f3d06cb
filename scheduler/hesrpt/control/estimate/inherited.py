"""The curve and the pauses that a job takes from its family, where it declares none itself."""

from hesrpt.inference.pauses import Pauses
from hesrpt.inference.priors import Prior
from hesrpt.model.job import DEFAULT_RESIZE_COST, JobSpec
from hesrpt.model.speedup import PowerLaw, Speedup


def first_curve(spec: JobSpec, prior: Prior, shards: int) -> Speedup:
    # Shards do not wait for each other.
    return prior.speedup or (PowerLaw(1.0) if shards > 1 else spec.speedup)


def expected_pauses(spec: JobSpec, prior: Prior, timed: Pauses) -> tuple[float, float | None]:
    """The pauses of a grow and, if different, a shrink. The job's own timings come first."""
    # The API server fills in the default resizeCost, so the default is taken as not declared.
    inherited = prior.pauses if spec.resize_cost == DEFAULT_RESIZE_COST else Pauses()
    grow, shrink = timed.over(inherited)
    if grow is None:
        return spec.resize_cost, shrink
    return grow, spec.resize_cost if shrink is None else shrink
