"""What the two commands share: start-up, output, and the reporting of errors."""

import contextlib
import gc
import json
import os
import signal
import socket
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from typing import Any

import jax
import typer
from rich import box
from rich.console import Console
from rich.table import Table

from jaxheston._inputs.saved import with_nulls
from jaxheston._jax import store
from jaxheston._messages import Note
from jaxheston._output import printable

BAD_INPUT = 2
# Seconds in which an interrupted command may end by itself, and save what it has.
_GRACE = 1.0


def console() -> Console:
    """A console that prints text as it is, whatever brackets or colons it holds."""
    width = None if sys.stdout.isatty() else 200  # In a pipe, never cut a number short.
    return Console(file=sys.stdout, markup=False, emoji=False, highlight=False, width=width)


def table(*headers: str) -> Table:
    result = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for header in headers:
        result.add_column(header, justify="right", overflow="fold")
    return result


def warn(message: str) -> None:
    print(f"Warning: {printable(message)}", file=sys.stderr)


def print_json(value: Any) -> None:
    print(json.dumps(with_nulls(value), indent=2, allow_nan=False))


@contextlib.contextmanager
def reporting_errors() -> Iterator[None]:
    """Turns bad input into one line and an exit status."""
    try:
        yield
    except (ValueError, OSError, ImportError) as error:
        print(f"Error: {printable(error)}", file=sys.stderr)
        raise typer.Exit(BAD_INPUT) from None


@contextlib.contextmanager
def reporting_warnings() -> Iterator[None]:
    """Prints each of the library's warnings once, as one line."""
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always", UserWarning)
        yield
    texts = (next(iter(getattr(x.message, "args", ())), x.message) for x in heard)
    for text in dict.fromkeys(x.in_flags if isinstance(x, Note) else str(x) for x in texts):
        warn(text)


def start() -> None:
    """Readies the process of a command."""
    # Searching all that was imported for garbage, as at the exit, takes longer than most fits.
    gc.freeze()
    _obey_interrupts()


def _obey_interrupts() -> None:
    """Ends the process soon after Ctrl-C, even in a compilation, which Python cannot interrupt."""
    listener, sender = socket.socketpair()
    sender.setblocking(False)
    signal.set_wakeup_fd(sender.fileno())

    def watch() -> None:
        with listener, sender:
            while listener.recv(1)[0] != signal.SIGINT:
                pass
            time.sleep(_GRACE)
            os._exit(128 + signal.SIGINT)

    threading.Thread(target=watch, daemon=True).start()


def start_jax() -> None:
    """Switches to float64, and shows trouble with kept programs like any other warning."""
    jax.config.update("jax_enable_x64", True)
    store.report.show = warn
