"""Stopping worker threads, which never see Ctrl-C themselves."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

_THREAD = threading.local()


@dataclass(eq=False)  # Dask hashes the callables of its tasks.
class Stoppable:
    """A function whose calls in this process end soon after `is_stopped` is set."""

    function: Callable[[Any], Any]
    is_stopped: bool = field(default=False, init=False)

    def __call__(self, item: Any) -> Any:
        outer = getattr(_THREAD, "tasks", ())
        _THREAD.tasks = (*outer, self)
        try:
            raise_if_stopped()
            return self.function(item)
        finally:
            _THREAD.tasks = outer


@contextmanager
def stopping(function: Callable[[Any], Any]) -> Iterator[Stoppable]:
    """Wrap a function, so that its calls in other threads do not outlive the block."""
    task = Stoppable(function)
    try:
        yield task
    finally:
        task.is_stopped = True


def raise_if_stopped() -> None:
    """End this thread's work if nobody waits for it any more."""
    if any(task.is_stopped for task in getattr(_THREAD, "tasks", ())):
        raise CancelledError
