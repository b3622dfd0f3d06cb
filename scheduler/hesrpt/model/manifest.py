"""The `spec` of a MalleableJob, as YAML files and the API server both give it.

The CRD has the same rules, but an object can outlive the schema that admitted it.
"""

from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError
from pydantic.alias_generators import to_camel

from hesrpt.model.durations import format_duration, parse_duration
from hesrpt.model.errors import InputError, quoted
from hesrpt.model.job import (
    DEFAULT_POOL,
    DEFAULT_RESIZE_COST,
    DEFAULT_SIZE,
    DEFAULT_SPEEDUP,
    JobSpec,
    TargetRef,
)
from hesrpt.model.pool import MAX_START_TIMEOUT, MIN_START_TIMEOUT
from hesrpt.model.speedup import MAX_REPLICAS, Amdahl, Measured, PowerLaw, Speedup

GROUP = "hesrpt.io"
API_VERSION = f"{GROUP}/v1alpha1"
CONSENT_ANNOTATION = f"{GROUP}/job"
ELASTIC_ANNOTATION = f"{GROUP}/elastic"
PROGRESS_ANNOTATION = f"{GROUP}/progress"
PROGRESS_REPLICAS_ANNOTATION = f"{GROUP}/progress-replicas"
MAX_REPLICAS_ANNOTATION = f"{GROUP}/max-replicas"
SAVES_ON_STOP_ANNOTATION = f"{GROUP}/saves-on-stop"
PROGRAM_ANNOTATIONS = (
    PROGRESS_ANNOTATION,
    PROGRESS_REPLICAS_ANNOTATION,
    MAX_REPLICAS_ANNOTATION,
    SAVES_ON_STOP_ANNOTATION,
)
"""Those that a job's program writes on its MalleableJob. They belong to one run."""
REPLICA_RANGE_ANNOTATION = f"{GROUP}/replica-range"
REPLICAS_ANNOTATION = f"{GROUP}/replicas"
MIN_REPLICAS_ANNOTATION = f"{GROUP}/min-replicas"
STEP_ANNOTATION = f"{GROUP}/step"
PARKABLE_ANNOTATION = f"{GROUP}/parkable"
START_WHOLE_ANNOTATION = f"{GROUP}/start-whole"
"""On a MalleableJob, "true" asks that none of its pods be started unless all can be."""
WIDTH_FROM_ANNOTATION = f"{GROUP}/width-from"
"""Marks a MalleableJob whose bounds were copied from the annotations of its labelled workload."""
POOL_LABEL = f"{GROUP}/pool"
POOLS_ANNOTATION = f"{GROUP}/pools"
SPEEDS_ANNOTATION = f"{GROUP}/speeds"
ROUTE_ANNOTATION = f"{GROUP}/route"
"""On a workload: the pool that the operator has sent its pods to, and what it added to do so."""
SUBMITTED_BY_ANNOTATION = f"{GROUP}/submitted-by"
REPLACES_ANNOTATION = f"{GROUP}/replaces"
"""On the Job of a rerun and on its MalleableJob, the uid of the Job that was copied."""
OWN_DEADLINE_ANNOTATION = f"{GROUP}/own-deadline"
"""On a Job that the operator has failed, the activeDeadlineSeconds that it had before, if any."""
WHOLE_NODE_LABEL = f"{GROUP}/whole-node"
FAMILY_LABEL = f"{GROUP}/family"
JOB_VARIABLE = "HESRPT_JOB"
REPLICAS_VARIABLE = "HESRPT_REPLICAS"


def read_duration(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise InputError(f"{quoted(value)} is not a duration")
    return parse_duration(value)


def read_start_timeout(value: object) -> float:
    seconds = read_duration(value)
    if not MIN_START_TIMEOUT <= seconds <= MAX_START_TIMEOUT:
        least, most = map(format_duration, (MIN_START_TIMEOUT, MAX_START_TIMEOUT))
        raise InputError(f"must be from {least} to {most}, not {quoted(value)}")
    return seconds


Duration = Annotated[float, BeforeValidator(read_duration)]
StartTimeout = Annotated[float, BeforeValidator(read_start_timeout)]
Name = Annotated[str, Field(min_length=1, max_length=253)]


class Fields(BaseModel):
    """Base of the manifest schemas: camelCase keys, exact types, no NaN."""

    model_config = ConfigDict(alias_generator=to_camel, strict=True, allow_inf_nan=False)


class _Point(Fields):
    replicas: int
    speedup: float


class _Curve(Fields):
    p: float | None = None
    amdahl: float | None = None
    points: list[_Point] | None = None

    def build(self) -> Speedup:
        match self.p, self.amdahl, self.points:
            case float(p), None, None:
                return PowerLaw(p)
            case None, float(fraction), None:
                return Amdahl(fraction)
            case None, None, list(points):
                return Measured.through((point.replicas, point.speedup) for point in points)
        raise InputError("speedup needs exactly one of p, amdahl and points")


class _Target(Fields):
    api_version: Name
    kind: Name
    name: Name


class _Spec(Fields):
    target_ref: _Target | None = None
    size: Duration = DEFAULT_SIZE
    speedup: _Curve | None = None
    min_replicas: int = 1
    max_replicas: int = MAX_REPLICAS
    step: int = 1
    weight: float = 1.0
    resize_cost: Duration = DEFAULT_RESIZE_COST
    pool: Name = DEFAULT_POOL
    suspend: bool = False
    parkable: bool = True
    end_at_size: bool = False
    ttl_seconds_after_finished: int | None = Field(None, ge=0, le=2**63)
    checkpoint_interval: Duration | None = None
    min_run_time: Duration = 0.0
    start_timeout: StartTimeout | None = None
    pools: list[Name] | None = Field(None, min_length=1)
    speeds: dict[Name, float] | None = None
    time_limit: Duration | None = None


_Schema = TypeVar("_Schema", bound=Fields)


def validated(schema: type[_Schema], data: object, path: str, *, exact: bool = False) -> _Schema:
    """Check `data`, naming the first wrong field. With `exact`, an unknown field is wrong."""
    try:
        return schema.model_validate(data, extra="forbid" if exact else "ignore")
    except ValidationError as error:
        first = error.errors()[0]
        where = ".".join([path, *(str(part)[:64] for part in first["loc"])])
        causes = {
            "missing": "is required",
            "extra_forbidden": "is not a known field",
            "model_type": "must be a mapping",
            "value_error": first["msg"].removeprefix("Value error, "),
        }
        cause = causes.get(first["type"], f"{first['msg'].lower()}, not {quoted(first['input'])}")
        raise InputError(f"{where}: {cause}") from None


def parse_speedup(block: object) -> Speedup:
    return validated(_Curve, block, "speedup", exact=True).build()


def speedup_manifest(speedup: Speedup) -> dict[str, Any]:
    """The `speedup` block that `parse_speedup` reads back."""
    match speedup:
        case PowerLaw(p):
            return {"p": p}
        case Amdahl(fraction):
            return {"amdahl": fraction}
    # (1, 1) is implied, and writing it could take a full curve past the limit on points.
    points = speedup.points[1:] or speedup.points
    return {"points": [{"replicas": count, "speedup": gain} for count, gain in points]}


def parse_job_spec(spec: object, *, exact: bool = False) -> JobSpec:
    """Use `exact` for files, where an unknown field is a typo and not a newer schema."""
    fields = validated(_Spec, spec, "spec", exact=exact)
    has_size = "size" in fields.model_fields_set
    if fields.end_at_size and not has_size:
        raise InputError("spec.size: is required with endAtSize")
    # The API server fills in the default pool, so that one is taken as not declared.
    if fields.pools and fields.pool != DEFAULT_POOL:
        raise InputError("spec.pools: give either pool or pools, and not both")
    if fields.speeds and not fields.pools:
        raise InputError("spec.speeds: needs spec.pools, the pools that the job may run in")
    try:
        return JobSpec(
            speedup=fields.speedup.build() if fields.speedup else DEFAULT_SPEEDUP,
            has_size=has_size,
            has_speedup=fields.speedup is not None,
            target=TargetRef(**fields.target_ref.model_dump()) if fields.target_ref else None,
            pool=fields.pools[0] if fields.pools else fields.pool,
            pools=tuple(fields.pools or ()),
            speeds=tuple(sorted(fields.speeds.items())) if fields.speeds else (),
            **fields.model_dump(exclude={"speedup", "target_ref", "pool", "pools", "speeds"}),
        )
    except InputError as error:
        raise InputError(f"spec: {error}") from None
