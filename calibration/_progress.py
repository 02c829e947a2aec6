"""Shows the progress of a long fit, where someone is watching."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

Progress = Callable[[int, float], None]
_QUIET_SECONDS = 2.0


@contextlib.contextmanager
def shown(progress: Progress | None) -> Iterator[Progress]:
    """Yields the user's function, or one that rewrites a line on a terminal or in a notebook."""
    is_watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    start, width = time.monotonic(), 0

    def show(steps: int, rmse: float) -> None:
        nonlocal width
        if is_watched and (seconds := time.monotonic() - start) >= _QUIET_SECONDS:
            line = f"Step {steps}: RMSE {rmse:.4f}, after {seconds:.0f} s".ljust(width)
            print(f"\r{line}", end="", file=sys.stderr, flush=True)
            width = len(line)

    try:
        yield progress or show
    finally:
        if width:
            print("\r" + " " * width, end="\r", file=sys.stderr, flush=True)
