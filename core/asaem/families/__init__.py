"""Response families, found by looking through this package."""

import importlib
import inspect
import pkgutil

from asaem.families.base import Family


def _discover() -> dict[str, Family]:
    families: dict[str, Family] = {}
    for entry in pkgutil.iter_modules(__path__):
        module = importlib.import_module(f"{__name__}.{entry.name}")
        for _, member in inspect.getmembers(module, inspect.isclass):
            if issubclass(member, Family) and not inspect.isabstract(member):
                families[member.name] = member()
    return families


FAMILIES = _discover()
