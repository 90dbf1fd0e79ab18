"""Reading ahead: on a second core, or a few at a time."""

from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import islice
from typing import TypeVar

Item = TypeVar("Item")


def in_batches(items: Iterable[Item], count: int = 8) -> Iterator[Item]:
    """Yield the same items. Maker and taker each work on several in a row, with their code in the cache."""
    source = iter(items)
    while batch := list(islice(source, count)):
        yield from batch


def ahead(items: Iterable[Item], count: int = 4) -> Iterator[Item]:
    """Yield the same items, or the same error, while another thread makes the next few. None ends them."""
    source = [iter(items)]
    del items
    with ThreadPoolExecutor(1) as thread:
        try:
            upcoming = deque(thread.submit(lambda: next(source[0], None)) for _ in range(count))
            while (item := upcoming.popleft().result()) is not None:
                upcoming.append(thread.submit(lambda: next(source[0], None)))
                yield item
        finally:
            with suppress(RuntimeError):  # Python is shutting down
                thread.submit(source.clear)  # SQLite must be closed by the thread that opened it
