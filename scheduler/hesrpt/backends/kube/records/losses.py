"""A job's Losses as they are stored in `status.lostWork`, and back.

This is a stored format: a field may be added, but none may be removed or change its meaning.
"""

from pydantic import Field

from hesrpt.backends.kube.client.resources import Json
from hesrpt.backends.kube.client.times import format_micro_time
from hesrpt.backends.kube.records.fields import Amount, Positive, Time
from hesrpt.control.estimate.losses import Interruption, Losses, Run
from hesrpt.model.manifest import Fields


class _Run(Fields):
    start_time: Time
    progress: Amount
    replicas: int = Field(ge=0)


class _Interruption(Fields):
    began: Amount
    reached: Amount
    speed: Positive
    presumed_lost: Amount


class LostWork(Fields):
    work_seconds: Amount = 0.0
    checkpoint_interval_seconds: Positive | None = None
    learned_interval_seconds: Positive | None = None
    fruitless_runs: int = Field(0, ge=0)
    run: _Run | None = None
    interruption: _Interruption | None = None

    def build(self) -> Losses:
        run, cut = self.run, self.interruption
        return Losses(
            self.work_seconds,
            self.checkpoint_interval_seconds,
            self.learned_interval_seconds,
            self.fruitless_runs,
            Run(run.start_time, run.progress, run.replicas) if run else None,
            Interruption(**cut.model_dump()) if cut else None,
        )


def write_losses(losses: Losses) -> Json:
    fields: Json = {
        "workSeconds": losses.work,
        "checkpointIntervalSeconds": losses.interval,
        "learnedIntervalSeconds": losses.learned_interval,
        "fruitlessRuns": losses.fruitless_runs,
    }
    if run := losses.run:
        since = format_micro_time(run.since)
        fields["run"] = {"startTime": since, "progress": run.progress, "replicas": run.replicas}
    if losses.interruption:
        names = ("began", "reached", "speed", "presumedLost")
        fields["interruption"] = dict(zip(names, losses.interruption, strict=True))
    return {name: value for name, value in fields.items() if value}
