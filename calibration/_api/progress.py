"""Shows the progress of a long fit, where someone is watching."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator

Progress = Callable[[int, float], None]
_QUIET_SECONDS, _TICK_SECONDS = 2.0, 1.0


@contextlib.contextmanager
def shown(progress: Progress | bool | None) -> Iterator[Progress]:
    """Yields the user's function, or one that rewrites a line on a terminal or in a notebook."""
    is_watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if callable(progress):
        yield progress
    elif progress and progress is not True:
        raise ValueError(
            f"progress must be True, False or a function of steps and RMSE, but is {progress!r}"
        )
    elif progress or (progress is None and is_watched):
        with ticking("Compiling and starting") as say:
            yield in_words(say)
    else:
        yield lambda steps, rmse: None


def in_words(say: Callable[[str], None]) -> Progress:
    return lambda steps, rmse: say(f"Step {steps}: RMSE {rmse:.4f}")


@contextlib.contextmanager
def ticking(text: str) -> Iterator[Callable[[str], None]]:
    """A thread keeps the line alive, since most of a first fit passes before its first step."""
    start, done, stream = time.monotonic(), threading.Event(), sys.stderr

    def say(latest: str) -> None:
        nonlocal text
        text = latest

    def tick() -> None:
        line = ""
        while not done.wait(_TICK_SECONDS if line else _QUIET_SECONDS):
            line = f"{text}, after {time.monotonic() - start:.0f} s".ljust(len(line))
            print(f"\r{line}", end="", file=stream, flush=True)
        if line:
            print("\r" + " " * len(line), end="\r", file=stream, flush=True)

    ticker = threading.Thread(target=tick, daemon=True)
    ticker.start()
    try:
        yield say
    finally:
        done.set()
        ticker.join()
