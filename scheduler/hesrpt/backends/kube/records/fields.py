"""The types of field that statuses and history records both store."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from hesrpt.backends.kube.client.times import parse_time
from hesrpt.model.durations import MAX_SECONDS
from hesrpt.model.job import MIN_SIZE

Time = Annotated[float, BeforeValidator(lambda text: parse_time(str(text)))]
Size = Annotated[float, Field(ge=MIN_SIZE, le=MAX_SECONDS)]
