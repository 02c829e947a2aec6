"""The flags that the two commands share, and the parsing of their values."""

import dataclasses
import re
from collections.abc import Callable
from typing import Any

import typer
from typer.core import TyperCommand

from jaxheston._inputs import Curve, Piecewise
from jaxheston._inputs.methods import PDE, SchemeName
from jaxheston._version import __version__

RATE = "Continuous, as 0.05 for 5%; or a curve, as YEARS:RATE,YEARS:RATE."
TOLERANCE = "The pricing error to stay within, as a share of the strike, such as 1e-5."
GRIDS = {"fast": PDE.fast(), "default": PDE(), "fine": PDE.fine()}
Texts = list[str] | None
HELP = {"help_option_names": ["--help", "-h"]}


def group(title: str) -> Callable[..., Any]:
    """Makes the flags that `--help` lists under this title."""

    def flag(
        text: str, metavar: str | None = None, *, name: str = "", default: Any = None, **more: Any
    ) -> Any:
        default = False if name and default is None and "/" not in name else default  # A switch.
        more |= {"metavar": metavar, "show_default": False, "rich_help_panel": title}
        return typer.Option(default, *[name] * bool(name), help=text, **more)

    return flag


def _show_version(wanted: bool) -> None:
    if wanted:
        print("jaxheston", __version__)
        raise typer.Exit


output = group("Output")
JSON = output("Print JSON in place of the table.", name="--json")
VERSION = typer.Option(
    False, "--version", help="Show the version.", callback=_show_version, is_eager=True
)


class Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        """A switch takes no value, so `--help` should show none."""
        params: list[Any] = super().get_params(ctx)
        for param in params:
            if getattr(param, "is_flag", False):
                param.metavar = ""
        return params


def new_app() -> typer.Typer:
    return typer.Typer(
        add_completion=False, pretty_exceptions_enable=False, rich_markup_mode="rich"
    )


def grid(name: str, scheme: SchemeName, tolerance: float | None) -> PDE:
    if tolerance is not None and name != "default":
        raise ValueError(f"--tolerance chooses its own grids, so it cannot go with --method {name}")
    method = PDE.paper() if name == "paper" else GRIDS[name]
    return dataclasses.replace(
        method if tolerance is None else PDE(tolerance=tolerance), scheme=scheme
    )


def number(flag: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        is_date = re.fullmatch(r"\d+[-/]\d+[-/]\d+", text)
        needed = "years from today, such as 0.25" if is_date else "a number such as 0.05"
        raise ValueError(f"{flag} needs {needed}, but got {text!r}") from None


def split(texts: list[str] | None) -> list[str]:
    """The items of a flag that may be repeated, or hold several between commas."""
    return [item.strip() for text in texts or [] for item in text.split(",")]


def pair(flag: str, text: str, separator: str, form: str) -> tuple[str, str]:
    left, found, right = text.partition(separator)
    if not found:
        raise ValueError(f"{flag} needs the form {form}, but got {text!r}")
    return left.strip(), right.strip()


def number_pairs(flag: str, texts: list[str] | None, form: str) -> tuple[list[float], list[float]]:
    pairs = [pair(flag, text, ":", form) for text in split(texts)]
    return [number(flag, x) for x, _ in pairs], [number(flag, y) for _, y in pairs]


def rate_or_curve(flag: str, text: str) -> float | Curve:
    return Curve(*number_pairs(flag, [text], "YEARS:RATE")) if ":" in text else number(flag, text)


def number_or_steps(flag: str, text: str) -> float | Piecewise:
    *steps, last = split([text])
    if ":" in last:
        raise ValueError(f"{flag} must end with the value for ever after, as in 0.25:1.2,0.8")
    if not steps:
        return number(flag, last)
    times, values = number_pairs(flag, steps, "UNTIL:VALUE,UNTIL:VALUE,LAST")
    return Piecewise(times, [*values, number(flag, last)])
