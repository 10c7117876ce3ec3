"""Checks on the single numbers that users pass."""

import math
import re
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from numbers import Integral, Rational, Real
from typing import Any

import numpy as np

Length = int | tuple[int, int | None] | None  # the option n
_AMOUNT = re.compile(r"\s*(\d+/0*[1-9]\d*|\d++\.?\d*|\.\d+)\s*+(%?)\s*", re.ASCII)


def read_amount(text: str) -> int | Fraction:
    """A count, or a share written as 40%, 0.4 or 2/5."""
    match = _AMOUNT.fullmatch(text)
    if not match:
        raise ValueError(f"{text!r} is neither a share, such as 40% or 0.4, nor a count")
    number, percent = match.groups()
    if number.isdigit() and not percent:
        return int(number)
    return Fraction(number) / (100 if percent else 1)


def whole_number(name: str, value: Any, least: int = 0) -> int:
    if isinstance(value, bool) or not isinstance(value, (int, Integral)):
        raise ValueError(f"{name} must be a whole number, not {value!r}")
    if value < least:
        raise ValueError(f"{name} must be at least {least}, not {value}")
    return int(value)


def read_lengths(n: Any) -> tuple[int | None, int | None]:
    """The option n as (least, most). The least is None unless the length is free."""
    if not isinstance(n, tuple | list):
        return None, None if n is None else whole_number("n", n)
    if len(n) != 2:
        raise ValueError(f"n must be a whole number, or a pair (least, most), not {n!r}")
    least = whole_number("the least n", n[0])
    most = None if n[1] is None else whole_number("the most n", n[1])
    if most is not None and least > most:
        raise ValueError(f"n must be (least, most), but {least} is above {most}")
    return None if least == most else least, most


def real_number(name: str, value: Any, most: float = math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, (float, int, Real, Decimal)):
        raise ValueError(f"{name} must be a number, not {value!r}")
    if math.isnan(value) or not 0 <= value <= most:  # type: ignore[operator]
        span = f"from 0 to {most:g}" if most < math.inf else "at least 0"
        hint = f"; for {value}%, write {float(value) / 100:g}" if most < float(value) <= 100 else ""
        raise ValueError(f"{name} must be {span}, not {value}{hint}")
    return float(value)


def exact_fraction(name: str, value: Any, most: float = 1) -> Fraction:
    """The fraction that a user means: 0.29 is 29/100, and the float nearest 1/3 is 1/3."""
    number = real_number(name, value, most)
    if isinstance(value, Rational):
        return Fraction(int(value.numerator), int(value.denominator))
    if isinstance(value, Decimal):
        return Fraction(value)
    narrow = isinstance(value, np.float16 | np.float32)
    # A double may come from arithmetic, as 1 - 0.99 does; a narrower float is off by its rounding.
    error = float(np.spacing(value)) / 2 if narrow else math.ulp(max(number, 1))
    return _simple_fraction_near(number, error)


@lru_cache(maxsize=256)
def _simple_fraction_near(number: float, error: float) -> Fraction:
    for denominator in (10**2, 10**3, 10**4, 10**6, 10**9):
        near = Fraction(number).limit_denominator(denominator)
        if near and abs(near - Fraction(number)) <= error:
            return near
    return Fraction(repr(number))
