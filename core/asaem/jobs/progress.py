"""A progress bar for work in this process."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

from asaem.kernels.compile_locks import on_compiling

_FORMAT = "{desc} {percentage:3.0f}% |{bar}| {elapsed}"
_COMPILING = "Compiling kernels, this once"
_SHORT_SECONDS = 1.0


@contextmanager
def progress_bar(doing: str, is_shown: bool | None = None) -> Iterator[Callable[[float], object]]:
    """Yields a function to call with the share done. By default only long work shows, on a terminal or notebook."""
    is_watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (is_watched if is_shown is None else is_shown):
        yield lambda share: None
        return
    delay = 0.0 if is_shown else _SHORT_SECONDS
    with tqdm(total=1.0, desc=doing, bar_format=_FORMAT, delay=delay, miniters=0) as bar:

        def tell(is_compiling: bool) -> None:
            bar.delay = 0.0
            bar.set_description_str(_COMPILING if is_compiling else doing)

        with on_compiling(tell):
            yield lambda share: bar.update(share - bar.n)
        bar.update(1.0 - bar.n)
