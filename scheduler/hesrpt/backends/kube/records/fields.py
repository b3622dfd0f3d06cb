"""The types of field that statuses, history and usage records all store."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from hesrpt.backends.kube.client.resources import Json
from hesrpt.backends.kube.client.times import parse_time
from hesrpt.model.durations import MAX_SECONDS
from hesrpt.model.job import MIN_SIZE

Time = Annotated[float, BeforeValidator(lambda text: parse_time(str(text)))]
Size = Annotated[float, Field(ge=MIN_SIZE, le=MAX_SECONDS)]
Amount = Annotated[float, Field(ge=0, le=1e30)]
Positive = Annotated[float, Field(gt=0, le=1e30)]


def without_nulls(fields: Json) -> Json:
    return {name: value for name, value in fields.items() if value is not None}
