"""Progress bars on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

_TICKS = 1000


@contextmanager
def progress_bar(label: str, shown: bool) -> Iterator[Callable[[float], None]]:
    """A function that takes the share of the work done."""
    if not shown:
        yield lambda share: None
        return
    from tqdm import tqdm

    with tqdm(total=_TICKS, desc=label, bar_format="{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}") as bar:

        def show(share: float) -> None:
            bar.update(int(_TICKS * min(share, 1.0)) - bar.n)

        yield show
