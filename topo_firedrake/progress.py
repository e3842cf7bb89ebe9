"""Progress on standard error. Short runs stay silent, and a log file gets whole lines."""

import sys
import time
from collections.abc import Iterator, Sequence
from typing import TypeVar

T = TypeVar("T")

# A run that is silent for longer than this looks stuck.
_QUIET_SECONDS = 4
_BAR_WIDTH = 24


class Progress:
    def __init__(self, shown: bool) -> None:
        self.shown = shown
        self._start = self._last = time.monotonic()

    def say(self, text: str) -> None:
        if self.shown:
            self._last = time.monotonic()
            print(f"[{self._last - self._start:4.0f} s] {text}", file=sys.stderr, flush=True)

    def mention(self, text: str) -> None:
        """Say it if nothing has been said for a while."""
        if time.monotonic() - self._last > _QUIET_SECONDS:
            self.say(text)

    def over(self, items: Sequence[T], what: str) -> Iterator[T]:
        """The items, with a bar that a terminal redraws and a log repeats every few seconds."""
        terminal, drawn = sys.stderr.isatty(), False
        try:
            for done in range(len(items) + 1):
                now = time.monotonic()
                if self.shown and (drawn or now - self._last > _QUIET_SECONDS):
                    bar = f"{what} [{'#' * (_BAR_WIDTH * done // max(len(items), 1)):{_BAR_WIDTH}}] {done}/{len(items)}"
                    if terminal:
                        print(f"\r[{now - self._start:4.0f} s] {bar}", end="", file=sys.stderr, flush=True)
                        drawn = True
                    else:
                        self.say(bar)
                if done < len(items):
                    yield items[done]
        finally:
            if drawn:
                print("\r\033[K", end="", file=sys.stderr, flush=True)
