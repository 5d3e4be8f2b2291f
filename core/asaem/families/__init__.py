"""Response families, found by looking through this package."""

import importlib
import inspect
import pkgutil
from functools import lru_cache

from asaem.families.base import Family
from asaem.families.rounded import Rounded
from asaem.families.zero_inflated import ZeroInflated


def _discover() -> dict[str, Family]:
    families: dict[str, Family] = {}
    for entry in pkgutil.iter_modules(__path__):
        module = importlib.import_module(f"{__name__}.{entry.name}")
        for _, member in inspect.getmembers(module, inspect.isclass):
            if issubclass(member, Family) and "name" in vars(member):
                families[member.name] = member()
    return families


FAMILIES = _discover()


@lru_cache(maxsize=1024)
def family_named(name: str, zero_inflated: bool, resolution: float | None = None) -> Family:
    """A family of counts or levels ignores the `resolution`."""
    family = FAMILIES[name]
    family = Rounded(family, resolution) if resolution and family.has_spread else family
    return ZeroInflated(family) if zero_inflated else family
