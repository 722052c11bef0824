"""The one progress bar that every long job shares."""

from __future__ import annotations

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from typing import Any, TypeVar

import numpy as np

Step = TypeVar("Step")

# Seconds before a bar appears, and between two drawings of it.
DELAY = 2.0
_REFRESH = 0.2

_settings = {"enabled": True}
# Its attribute `meter` belongs to the outermost job that this thread is running.
_running = threading.local()


def show_progress(enabled: bool) -> bool:
    """Switch every progress bar off, or back on.

    A bar appears once a job has run for two seconds in a terminal or notebook.
    Switching off also overrides ``progress=True``.

    Parameters
    ----------
    enabled : bool
        False hides all bars until the next call with True.

    Returns
    -------
    bool
        The setting before this call.

    Examples
    --------
    >>> import factorpricing as fp
    >>> before = fp.show_progress(False)
    >>> fp.show_progress(before)
    False
    """
    if not isinstance(enabled, bool | np.bool_):
        raise TypeError(f"show_progress takes True or False; got {enabled!r}.")
    before = _settings["enabled"]
    _settings["enabled"] = bool(enabled)
    return before


@contextlib.contextmanager
def tracking(
    label: str = "", total: int | None = None, progress: bool | None = None
) -> Iterator[Callable[..., None]]:
    """Track a job, which calls the function that it is given after each step.

    That function takes the number of steps done, one by default. ``total`` is None
    if the number is unknown. ``progress=None`` shows a bar after `DELAY` seconds in a
    terminal or notebook, True shows it at once and anywhere, and False hides it and
    those of the jobs inside. A job inside another only keeps the outer bar alive.
    """
    outer = getattr(_running, "meter", None)
    if outer is not None:
        yield lambda steps=1: outer.advance(0)
        return
    meter = _Meter(label, total, progress if _settings["enabled"] else False)
    _running.meter = meter
    try:
        meter.advance(0)
        yield meter.advance
    finally:
        _running.meter = None
        meter.close()


def with_progress(
    steps: Iterable[Step],
    total: int | None = None,
    progress: bool | None = None,
    label: str = "",
) -> Generator[Step, None, None]:
    """The steps of a ``for`` loop, under `tracking`.

    A traceback keeps a generator that has a name alive, and the job with it. So call
    this in the loop's own line, or else under ``contextlib.closing``.
    """
    with tracking(label, total, progress) as advance:
        for step in steps:
            yield step
            advance()


class _Meter:
    """Counts steps, and opens a bar when one is due."""

    def __init__(self, label: str, total: int | None, progress: bool | None) -> None:
        self._label = label
        self._total = total
        self._forced = bool(progress)
        self._done = 0
        self._bar: Any = None
        self._start = time.monotonic()
        self._due = self._start + DELAY
        if progress is not None:
            self._due = self._start if progress else np.inf

    def advance(self, steps: int = 1) -> None:
        self._done += steps
        now = time.monotonic()
        if now < self._due:
            return
        if self._bar is None:
            if not (self._forced or _is_watched()):
                self._due = np.inf
                return
            self._bar = self._open(now - self._start)
        self._due = now + _REFRESH
        self._bar.n = self._done
        self._bar.refresh()

    def _open(self, elapsed: float) -> Any:
        try:
            # The text bar also works in a notebook, and needs no widgets there.
            from tqdm import tqdm
        except ImportError:
            return _PlainBar(self._label, self._total, self._start)
        bar = tqdm(desc=self._label, total=self._total, unit=" steps", file=sys.stderr)
        if not bar.disable:
            # The rate and the time left count from the start of the job.
            bar.start_t -= elapsed
        return bar

    def close(self) -> None:
        if self._bar is not None:
            self._bar.n = self._done
            self._bar.close()


class _PlainBar:
    """A line of text that stands in for tqdm's bar."""

    def __init__(self, label: str, total: int | None, start: float) -> None:
        self._label = label or "Working"
        self._total = total
        self._start = start
        self.n = 0

    def refresh(self, end: str = "") -> None:
        count = f"{self.n}/{self._total}" if self._total else str(self.n)
        seconds = time.monotonic() - self._start
        sys.stderr.write(f"\r{self._label}: {count} steps in {seconds:.0f} s{end}")
        sys.stderr.flush()

    def close(self) -> None:
        self.refresh("\n")


def _is_watched() -> bool:
    """Whether the error stream goes to a terminal or a notebook."""
    if type(sys.stderr).__module__.startswith("ipykernel"):
        return True
    try:
        return bool(sys.stderr.isatty())
    except (AttributeError, ValueError):
        return False
