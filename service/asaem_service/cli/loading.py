"""Imports a command's code only when it is needed."""

import gc
import importlib
import sys
from collections.abc import Callable
from typing import cast


def load(name: str) -> Callable[..., None]:
    """The name is module:function, within this package."""
    module, function = f"{__package__}.{name}".split(":")
    # What imports make is never garbage. Looking through it, then and at exit, is a quarter of a short command.
    if module not in sys.modules and gc.isenabled():
        gc.disable()
        try:
            importlib.import_module(module)
        finally:
            gc.freeze()
            gc.enable()
    return cast(Callable[..., None], getattr(importlib.import_module(module), function))
