"""`jaxheston-calibrate`."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal

import optax
import typer

from calibration._api.keywords import with_preset
from calibration._cli import demo_chain, runs
from calibration._cli.book import BookFlags
from calibration._quotes.quotes import Exercise
from jaxheston import AccuracyWarning
from jaxheston._cli import flags, terminal
from jaxheston._cli.flags import SchemeName, Texts

NOT_FITTED = 1
_OPTIMIZERS = {"lm": lambda: None, "adam": lambda: optax.adam(0.05), "lbfgs": optax.lbfgs}

app = flags.new_app()
_reading, _market, _quotes = map(flags.group, ["Reading", "Market", "Which quotes"])
_model, _search, _batch, _book = map(flags.group, ["Model", "Search", "Many files", "A book"])
_days = flags.group("From day to day")


@app.command(cls=flags.Command, context_settings=flags.HELP)
def run(
    files: list[Path] | None = typer.Argument(
        None, help="Option chains, as they were downloaded.", metavar="FILES", hidden=True
    ),
    demo: bool = _reading("Fit a simulated chain, beside its true values.", name="--demo"),
    rate: str | None = _market(f"{flags.RATE} Implied by default.", "RATE"),
    dividend_yield: str | None = _market(
        "As --rate, 'fit' or 'implied'; 0 by default if there is a rate.", "RATE"
    ),
    dividend: Texts = _market(
        "A cash dividend, by ex-date or years. Repeat it for more.", "DATE:AMOUNT"
    ),
    spot: float | None = _market("Overrides the file's spot.", "NUMBER"),
    date: str | None = _reading("Overrides or selects the day, as 2024-03-15.", "DATE"),
    ticker: str | None = _reading("Selects one underlying of several.", "NAME"),
    column: Texts = _reading("What a column means, as in strike=K.", "MEANING=HEADER"),
    day_first: bool | None = _reading("The order in dates.", name="--day-first/--month-first"),
    decimal: str | None = _reading("The decimal mark, '.' or ','.", "MARK"),
    encoding: str | None = _reading("The file's text encoding.", "NAME"),
    kind: Literal["put", "call", "both"] | None = _quotes(
        "By default put with a rate, and both without.", case_sensitive=False
    ),
    moneyness: str | None = _quotes("Strike over spot; 0.5:1.5 by default.", "LOW:HIGH"),
    maturities: str | None = _quotes("In years; 7 days or more by default.", "LOW:HIGH"),
    screen: bool = _quotes("Leave out doubtful quotes, as is the default.", default=True),
    weights: Literal["spread", "price", "vega", "vol"] = _search(
        "What errors count in; spread by default.", default="spread"
    ),
    loss: Literal["robust", "squared"] = _search(
        "robust, the default, discounts stale quotes.", default="robust"
    ),
    initial: Texts = _model("A start, as in kappa=3; or a saved fit.", "NAME=VALUE"),
    fixed: Texts = _model("A parameter to hold.", "NAME=VALUE"),
    bounds: Texts = _model("Limits on a parameter.", "NAME=LOW:HIGH"),
    feller: bool = _model("Keep sigma^2 <= 2 kappa theta.", name="--feller"),
    starts: int = _search("How many starting points to try.", "COUNT", default=1),
    max_steps: int | None = _search("The most steps from each start.", "COUNT"),
    optimizer: Literal["lm", "adam", "lbfgs"] = _search(
        "lm, the default, is far the quickest.", default="lm"
    ),
    method: Literal["fast", "default", "fine"] = _search("The pricing grid.", default="default"),
    scheme: SchemeName = _search("The time stepping; mcs by default.", default="mcs"),
    save: Path | None = flags.output("Save the fit, as JSON.", "FILE"),
    plot: Path | None = flags.output(
        "Draw the smiles and the residuals, or a sequence's history.", "FILE"
    ),
    csv: Path | None = flags.output(
        "Write each quote's model price, volatilities and greeks.", "FILE"
    ),
    out: Path | None = _batch("A folder for one fit a file, and a summary.", "FOLDER"),
    workers: int | None = _batch("Fit the files on this many Dask workers.", "COUNT"),
    scheduler: str | None = _batch("Fit the files on this Dask cluster.", "ADDRESS"),
    as_json: bool = flags.JSON,
    exercise: Exercise | None = _quotes("By default what the file shows, else american."),
    jumps: bool = _model("Fit jumps too: the Bates model.", name="--jumps"),
    clock: bool = _model("Fit a clock, which is fast around earnings.", name="--clock"),
    piecewise: bool = _model("Let sigma and rho change in steps.", name="--piecewise"),
    full: bool = _model("All three, on both kinds, with the yield implied.", name="--full"),
    expiry: str | None = _reading("The expiry, for a file that holds none.", "DATE"),
    time: str | None = _reading(
        "When the quotes were taken: 15:30 in New York, or 'file'.", "TIME"
    ),
    sheet: str | None = _reading("The one sheet of a workbook to read.", "NAME"),
    together: bool = _reading("Read all the files as one chain.", name="--together"),
    book: Path | None = _book("Positions to give the risk of, as a broker exports them.", "FILE"),
    tight: bool = _model("As --full, with three kinds of jumps and finer steps.", name="--tight"),
    tolerance: float | None = _search(flags.TOLERANCE, "SHARE"),
    multiplier: float | None = _book("The shares for each unit of quantity, as 100.", "NUMBER"),
    book_csv: Path | None = _book("Write each position's value and greeks.", "FILE"),
    scenarios: bool = _book("Move the spot, the volatility and the date.", name="--scenarios"),
    previous: Path | None = _days(
        "An earlier fit to start from; with --book, to explain from.", "FILE"
    ),
    sequence: bool = _days("Fit the files by date, each from the one before.", name="--sequence"),
    futures: bool = _market("Each expiry is on a future of its own.", name="--futures"),
    version: bool = flags.VERSION,
) -> None:
    """Fit the Heston model to option quotes, in FILES as downloaded. For example:

    jaxheston-calibrate chain.csv --full --plot fit.png --save fit.json
    """
    given = dict(locals())
    # The report repeats what the library would warn of.
    quietly = warnings.catch_warnings(action="ignore", category=AccuracyWarning)
    with terminal.reporting_errors(), quietly:
        if demo == bool(files):
            raise ValueError("give either a chain's file or --demo")
        if demo:
            given |= {"rate": rate or str(demo_chain.RATE), "dividend_yield": dividend_yield or "0"}
        files, outputs = files or [demo_chain.CHAIN], runs.Outputs(save, plot, csv)
        if book is None and (multiplier is not None or book_csv or scenarios):
            raise ValueError("--multiplier, --book-csv and --scenarios need --book")
        reading, fitting = _for_reading(given), _for_fitting(given)
        is_batch = sequence or (out, workers, scheduler) != (None, None, None)
        if (together or len(files) == 1) and not is_batch:
            truth = demo_chain.MODEL if demo else None
            held = BookFlags(book, multiplier, book_csv, scenarios)
            fitted = runs.fit_one(files, reading, fitting, outputs, held, truth, as_json)
        elif together:
            raise ValueError(
                "--together makes one fit, so it takes --save and not --out, --sequence or workers"
            )
        elif save or csv or book or (plot and not sequence):
            raise ValueError(
                "--save, --plot, --csv and --book take one file, or --together; a batch uses "
                "--out, and a --sequence can have a --plot"
            )
        else:
            where = _picked(given, "out workers scheduler sequence")
            fitted = runs.fit_many(files, where | reading | fitting, plot, as_json)
    raise typer.Exit(0 if fitted else NOT_FITTED)


def _picked(given: dict[str, Any], names: str, if_set: str = "") -> dict[str, Any]:
    """Left out unless they are set, newer keywords keep the fingerprints of older batches."""
    return {x: given[x] for x in names.split()} | {x: given[x] for x in if_set.split() if given[x]}


def _for_reading(given: dict[str, Any]) -> dict[str, Any]:
    columns = dict(flags.pair("--column", x, "=", "MEANING=HEADER") for x in given["column"] or [])
    keywords = _picked(given, "spot date ticker day_first decimal encoding", "expiry time sheet")
    return keywords | {"columns": columns or None}


def _for_fitting(given: dict[str, Any]) -> dict[str, Any]:
    preset = "tight" if given["tight"] else "full" if given["full"] else None
    has_no_yield = given["futures"] and given["dividend_yield"] is None
    given = given | with_preset(
        preset, **_picked(given, "jumps clock piecewise kind dividend_yield")
    )
    financing = _financing(given["rate"], given["dividend_yield"], given["dividend"])
    financing |= {"dividend_yield": None} if has_no_yield else {}
    plain = "kind screen weights loss feller starts max_steps"
    return _picked(given, plain, "exercise jumps clock piecewise previous futures") | {
        **({"preset": preset} if given["tight"] else {}),
        **financing,
        **{x: given[x] and _limits(f"--{x}", given[x]) for x in ("moneyness", "maturities")},
        "initial": _initial(given["initial"]),
        "fixed": _by_name("--fixed", given["fixed"], flags.number),
        "bounds": _by_name("--bounds", given["bounds"], _limits),
        "optimizer": _OPTIMIZERS[given["optimizer"]](),
        "method": flags.grid(given["method"], given["scheme"], given["tolerance"]),
    }


def _financing(rate: str | None, dividend_yield: str | None, dividends: Texts) -> dict[str, Any]:
    def when(text: str) -> float | str:
        try:
            return float(text)
        except ValueError:
            return text

    word = (dividend_yield or ("0" if rate else "implied")).lower()
    sought = word in ("fit", "implied")
    interest = None if rate is None else flags.rate_or_curve("--rate", rate)
    income = 0.0 if sought else flags.rate_or_curve("--dividend-yield", word)
    pairs = [flags.pair("--dividend", x, ":", "DATE:AMOUNT") for x in flags.split(dividends)]
    paid = [(when(x), flags.number("--dividend", y)) for x, y in pairs]
    return {
        "rate": interest,
        "dividend_yield": word if sought else income,
        "dividends": paid or None,
    }


def _limits(name: str, text: str) -> tuple[float | None, float | None]:
    low, high = (
        flags.number(name, x) if x else None for x in flags.pair(name, text, ":", "LOW:HIGH")
    )
    return low, high


def _by_name(name: str, texts: Texts, parse: Callable[[str, str], Any]) -> dict[str, Any]:
    pairs = [flags.pair(name, text, "=", "NAME=VALUE") for text in flags.split(texts)]
    return {key: parse(name, value) for key, value in pairs}


def _initial(texts: Texts) -> Path | dict[str, float]:
    if texts is not None and len(texts) == 1 and ("=" not in texts[0] or Path(texts[0]).is_file()):
        return Path(texts[0])
    return _by_name("--initial", texts, flags.number)


def main() -> None:
    terminal.start()
    app(prog_name="jaxheston-calibrate")
