"""Kubernetes' quantities, such as 500m and 8Gi. Its client has a parser, but takes a second to
import, and files are read without it."""

import re
from decimal import Decimal
from functools import lru_cache

from hesrpt.model.errors import InputError, quoted

_SMALLEST, _LARGEST = 1e-9, 1e30
_QUANTITY = re.compile(r"\s*(\+?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,10})?)([a-zA-Z]*)\s*")
_SUFFIXES = {
    **{name: Decimal(1000) ** power for power, name in enumerate([*"num", "", *"kMGTPE"], -3)},
    **{f"{name}i": Decimal(1024) ** power for power, name in enumerate("KMGTPE", 1)},
    "K": Decimal(1000),
}


def quantity(text: str | float) -> float:
    """For what a user has typed, where an absurd amount is a mistake."""
    if (amount := capped_quantity(text)) < _LARGEST:
        return amount
    raise InputError(f"{quoted(text)} is not a quantity")


@lru_cache(maxsize=4096)
def capped_quantity(text: str | float) -> float:
    """For what the API server has accepted, which has no upper limit. Like the server, this rounds
    a tiny amount up to 1n."""
    found = _QUANTITY.fullmatch(str(text))
    if not (found and found[2] in _SUFFIXES):
        raise InputError(f"{quoted(text)} is not a quantity")
    number = min(Decimal(found[1]), Decimal(_LARGEST / _SMALLEST))
    amount = float(number * _SUFFIXES[found[2]])
    return min(max(amount, _SMALLEST), _LARGEST) if number else 0.0
