"""Progress bars on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

#: tqdm counts whole steps. This many are finer than any terminal shows.
_TICKS = 1000


@contextmanager
def progress_bar(label: str, shown: bool) -> Iterator[Callable[[float], None]]:
    """A function that takes the fraction of the work done."""
    if not shown:
        yield lambda fraction: None
        return
    from tqdm import tqdm

    with tqdm(total=_TICKS, desc=label, bar_format="{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}") as bar:

        def show(fraction: float) -> None:
            bar.update(int(_TICKS * min(fraction, 1.0)) - bar.n)

        yield show
