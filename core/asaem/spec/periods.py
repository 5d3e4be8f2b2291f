"""The period of a cycle."""

import datetime
import re
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, TypeAdapter

from asaem.validation import expecting

_DAYS_IN_A_YEAR = 365.2425
_DURATION = TypeAdapter(datetime.timedelta)


def length_of(period: float | str) -> tuple[float, bool]:
    """Its length, and whether that counts calendar months. Other durations are in days."""
    if not isinstance(period, str):
        return period, False
    if calendar := re.fullmatch(r"P(?:(\d{1,4})Y)?(?:(\d{1,4})M)?", period):
        months = 12 * int(calendar[1] or 0) + int(calendar[2] or 0)
        return (months, True) if months % 12 else (months / 12 * _DAYS_IN_A_YEAR, False)
    if re.match(r"P[^T]*[YM]", period):
        raise ValueError("years and months must be whole, and stand alone.")
    return _DURATION.validate_python(period) / datetime.timedelta(days=1), False


def _as_text(given: Any) -> Any:
    return f"PT{given.total_seconds():.15g}S" if isinstance(given, datetime.timedelta) else given


def _positive(period: float | str) -> float | str:
    if not length_of(period)[0] > 1e-100:
        raise ValueError("it must be positive.")
    return period


Period = Annotated[
    Annotated[float, Field(le=1e100)] | Annotated[str, Field(pattern="^P", max_length=40)],
    BeforeValidator(_as_text),
    AfterValidator(_positive),
    expecting('a positive number or, for times, an ISO 8601 duration such as "P1Y", "P1M", "P7D" or "PT24H"'),
]
