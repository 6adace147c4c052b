"""A lock that lets many threads query a model, and one at a time change it."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any, TypeVar, cast

Result = TypeVar("Result")
Method = TypeVar("Method", bound=Callable[..., Any])


class ModelLock:
    """New queries wait behind a writer, so that an update cannot starve.

    An update holds `updating` throughout, and `writing` only for the moment of its commit.
    """

    def __init__(self) -> None:
        self.updating = threading.RLock()
        self._changed = threading.Condition()
        self._readers: set[int] = set()
        self._is_wanted = False
        self._results: dict[str, Any] = {}

    def cached(self, name: str, compute: Callable[[], Result]) -> Result:
        """Compute a result of a query once, and keep it until the model changes."""
        if name not in self._results:
            self._results[name] = compute()
        return self._results[name]

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Keep the model as it is. A query may call another."""
        thread = threading.get_ident()
        if thread in self._readers:
            yield
            return
        try:
            with self._changed:
                self._changed.wait_for(lambda: not self._is_wanted)
                self._readers.add(thread)
            yield
        finally:
            with self._changed:
                self._readers.discard(thread)
                self._changed.notify_all()

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Wait for the queries under way, and hold back new ones."""
        with self.updating, self._changed:
            try:
                self._is_wanted = True
                self._changed.wait_for(lambda: not self._readers)
                self._results.clear()
                yield
            finally:
                self._is_wanted = False
                self._changed.notify_all()


def query(method: Method) -> Method:
    """Make a method see its model wholly before or wholly after any update."""

    @wraps(method)
    def locked(self: Any, *arguments: Any, **named: Any) -> Any:
        with self._lock.reading():
            return method(self, *arguments, **named)

    return cast(Method, locked)
