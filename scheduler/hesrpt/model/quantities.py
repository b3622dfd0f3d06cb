"""Kubernetes' quantities, such as 500m and 8Gi. Its client has a parser, but takes a second to
import, and files are read without it."""

import re
from decimal import Decimal
from functools import lru_cache

from hesrpt.model.errors import InputError, quoted

_LARGEST = 1e30
_QUANTITY = re.compile(r"\s*(\+?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?)([a-zA-Z]*)\s*")
_SUFFIXES = {
    **{name: Decimal(1000) ** power for power, name in enumerate([*"num", "", *"kMGTPE"], -3)},
    **{f"{name}i": Decimal(1024) ** power for power, name in enumerate("KMGTPE", 1)},
    "K": Decimal(1000),
}


@lru_cache(maxsize=4096)
def quantity(text: str | float) -> float:
    found = _QUANTITY.fullmatch(str(text))
    if found and found[2] in _SUFFIXES:
        amount = float(Decimal(found[1]) * _SUFFIXES[found[2]])
        if amount < _LARGEST:
            return amount
    raise InputError(f"{quoted(text)} is not a quantity")
