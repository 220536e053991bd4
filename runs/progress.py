"""Progress bars on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(label: str, shown: bool) -> Iterator[Callable[[float], None]]:
    """A function that takes the fraction of the work done."""
    if not shown:
        yield lambda fraction: None
        return
    from tqdm import tqdm

    with tqdm(total=1.0, desc=label, bar_format="{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}") as bar:
        yield lambda fraction: bar.update(min(fraction, 1.0) - bar.n)
