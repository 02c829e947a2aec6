"""`jaxheston-calibrate`."""

import contextlib
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import optax
import typer
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from calibration._api.calibrate import calibrate
from calibration._batch.many import calibrate_many
from calibration._cli import demo_chain
from calibration._quotes.quotes import Exercise
from calibration._readers import read_book, read_quotes
from calibration._report.batch import batch_summary
from calibration._report.clock import clock_peak
from calibration._report.csv_file import write_csv
from calibration._report.page import as_text
from calibration._report.summary import summary
from calibration._result.fit import findings_of
from calibration._result.record import summary_record
from calibration._result.risk import risk_record
from jaxheston import AccuracyWarning, Option
from jaxheston._cli import flags, terminal
from jaxheston._door import output, saved

NOT_FITTED = 1
_OPTIMIZERS = {"lm": lambda: None, "adam": lambda: optax.adam(0.05), "lbfgs": optax.lbfgs}
Texts = list[str] | None

app = flags.new_app()
_reading, _financing, _quotes = map(flags.group, ["Reading", "Market", "Which quotes"])
_model, _search, _batch = map(flags.group, ["Model", "Search", "Many files"])


@app.command(cls=flags.Command, context_settings=flags.HELP)
def run(
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            help="Option chains, as they were downloaded.", metavar="FILES", hidden=True
        ),
    ] = None,
    demo: Annotated[
        bool, _reading("Fit a simulated chain, beside its true values.", "--demo")
    ] = False,
    rate: Annotated[
        str | None, _financing(f"{flags.RATE} Implied by default.", metavar="RATE")
    ] = None,
    dividend_yield: Annotated[
        str | None,
        _financing(
            "As --rate, 'fit' or 'implied'; 0 by default if there is a rate.", metavar="RATE"
        ),
    ] = None,
    dividend: Annotated[
        Texts,
        _financing(
            "A cash dividend, by ex-date or years. Repeat it for more.", metavar="DATE:AMOUNT"
        ),
    ] = None,
    spot: Annotated[
        float | None, _financing("Overrides the file's spot.", metavar="NUMBER")
    ] = None,
    date: Annotated[
        str | None, _reading("Overrides or selects the day, as 2024-03-15.", metavar="DATE")
    ] = None,
    ticker: Annotated[
        str | None, _reading("Selects one underlying of several.", metavar="NAME")
    ] = None,
    column: Annotated[
        Texts, _reading("What a column means, as in strike=K.", metavar="MEANING=HEADER")
    ] = None,
    day_first: Annotated[
        bool | None, _reading("The order in dates.", "--day-first/--month-first")
    ] = None,
    decimal: Annotated[
        str | None, _reading("The decimal mark, '.' or ','.", metavar="MARK")
    ] = None,
    encoding: Annotated[str | None, _reading("The file's text encoding.", metavar="NAME")] = None,
    kind: Annotated[
        Literal["put", "call", "both"] | None,
        _quotes("By default put with a rate, and both without.", case_sensitive=False),
    ] = None,
    moneyness: Annotated[
        str | None, _quotes("Strike over spot; 0.5:1.5 by default.", metavar="LOW:HIGH")
    ] = None,
    maturities: Annotated[
        str | None, _quotes("In years; 7 days or more by default.", metavar="LOW:HIGH")
    ] = None,
    screen: Annotated[bool, _quotes("Leave out doubtful quotes, as is the default.")] = True,
    weights: Annotated[
        Literal["spread", "price", "vega", "vol"],
        _search("What errors count in; spread by default."),
    ] = "spread",
    loss: Annotated[
        Literal["robust", "squared"], _search("robust, the default, discounts stale quotes.")
    ] = "robust",
    initial: Annotated[
        Texts, _model("A start, as in kappa=3; or a saved fit.", metavar="NAME=VALUE")
    ] = None,
    fixed: Annotated[Texts, _model("A parameter to hold.", metavar="NAME=VALUE")] = None,
    bounds: Annotated[Texts, _model("Limits on a parameter.", metavar="NAME=LOW:HIGH")] = None,
    feller: Annotated[bool, _model("Keep sigma^2 <= 2 kappa theta.", "--feller")] = False,
    starts: Annotated[int, _search("How many starting points to try.", metavar="COUNT")] = 1,
    max_steps: Annotated[
        int | None, _search("The most steps from each start.", metavar="COUNT")
    ] = None,
    optimizer: Annotated[
        Literal["lm", "adam", "lbfgs"], _search("lm, the default, is far the quickest.")
    ] = "lm",
    method: Annotated[Literal["fast", "default", "fine"], _search("The pricing grid.")] = "default",
    scheme: Annotated[flags.Scheme, _search("The time stepping; mcs by default.")] = "mcs",
    save: Annotated[Path | None, flags.output("Save the fit, as JSON.", metavar="FILE")] = None,
    plot: Annotated[
        Path | None, flags.output("Draw the smiles and the residuals.", metavar="FILE")
    ] = None,
    csv: Annotated[
        Path | None,
        flags.output("Write each quote's model price, volatilities and greeks.", metavar="FILE"),
    ] = None,
    out: Annotated[
        Path | None, _batch("A folder for one fit a file, and a summary.", metavar="FOLDER")
    ] = None,
    workers: Annotated[
        int | None, _batch("Fit the files on this many Dask workers.", metavar="COUNT")
    ] = None,
    scheduler: Annotated[
        str | None, _batch("Fit the files on this Dask cluster.", metavar="ADDRESS")
    ] = None,
    as_json: flags.JsonFlag = False,
    exercise: Annotated[
        Exercise | None, _quotes("By default what the file shows, else american.")
    ] = None,
    jumps: Annotated[bool, _model("Fit jumps too: the Bates model.", "--jumps")] = False,
    clock: Annotated[
        bool, _model("Fit a clock, which is fast around earnings.", "--clock")
    ] = False,
    piecewise: Annotated[bool, _model("Let sigma and rho change in steps.", "--piecewise")] = False,
    full: Annotated[
        bool, _model("All three, on both kinds, with the yield implied.", "--full")
    ] = False,
    expiry: Annotated[
        str | None, _reading("The expiry, for a file that holds none.", metavar="DATE")
    ] = None,
    time: Annotated[
        str | None,
        _reading("When the quotes were taken: 15:30 in New York, or 'file'.", metavar="TIME"),
    ] = None,
    sheet: Annotated[
        str | None, _reading("The one sheet of a workbook to read.", metavar="NAME")
    ] = None,
    together: Annotated[bool, _reading("Read all the files as one chain.", "--together")] = False,
    book: Annotated[
        Path | None,
        flags.output(
            "Positions, each a contract and a quantity, to give the risk of.", metavar="FILE"
        ),
    ] = None,
    tight: Annotated[
        bool, _model("As --full, with three kinds of jumps and finer steps.", "--tight")
    ] = False,
    tolerance: Annotated[float | None, _search(flags.TOLERANCE, metavar="SHARE")] = None,
    version: flags.VersionFlag = False,
) -> None:
    """Fit the Heston model to option quotes, in FILES as downloaded. For example:

    jaxheston-calibrate chain.csv --full --plot fit.png --save fit.json
    """
    # The report repeats what the library would warn of.
    quietly = warnings.catch_warnings(action="ignore", category=AccuracyWarning)
    with terminal.reporting_errors(), quietly:
        if demo == bool(files):
            raise ValueError("give either a chain's file or --demo")
        if full or tight:
            jumps = clock = piecewise = True
            kind, dividend_yield = kind or "both", dividend_yield or ("0" if demo else "implied")
        files = files or [demo_chain.CHAIN]
        reading = {"spot": spot, "date": date, "ticker": ticker, "day_first": day_first}
        reading |= {x: y for x, y in {"expiry": expiry, "time": time, "sheet": sheet}.items() if y}
        columns = dict(flags.pair("--column", x, "=", "MEANING=HEADER") for x in column or [])
        reading |= {"decimal": decimal, "encoding": encoding, "columns": columns or None}  # type: ignore[dict-item]
        fitting: dict[str, Any] = {
            **_market(
                str(demo_chain.RATE) if demo and not rate else rate, dividend_yield, dividend
            ),
            "kind": kind,
            "moneyness": moneyness and _limits("--moneyness", moneyness),
            "maturities": maturities and _limits("--maturities", maturities),
            "screen": screen,
            "weights": weights,
            "loss": loss,
            "initial": _initial(initial),
            "fixed": _by_name("--fixed", fixed, flags.number),
            "bounds": _by_name("--bounds", bounds, _limits),
            "feller": feller,
            "starts": starts,
            "max_steps": max_steps,
            "optimizer": _OPTIMIZERS[optimizer](),
            "method": flags.grid(method, scheme, tolerance),
        }
        # Left out, these keep the fingerprints of batches that were fitted without them.
        extras: dict[str, Any] = {
            "exercise": exercise,
            "jumps": jumps,
            "clock": clock,
            "piecewise": piecewise,
        }
        extras["preset"] = "tight" * tight
        fitting |= {name: x for name, x in extras.items() if x}
        outputs = _Outputs(save, plot, csv, book)
        if (together or len(files) == 1) and (out, workers, scheduler) == (None, None, None):
            fitted = _fit_one(files, reading, fitting, outputs, demo, as_json)
        elif together:
            raise ValueError(
                "--together makes one fit, so it takes --save and not --out or workers"
            )
        elif any(outputs):
            raise ValueError(
                "--save, --plot, --csv and --book take one file, or --together; a batch uses --out"
            )
        else:
            where = {"out": out, "workers": workers, "scheduler": scheduler}
            fitted = _fit_many(files, where | reading | fitting, as_json)
    raise typer.Exit(0 if fitted else NOT_FITTED)


class _Outputs(NamedTuple):
    save: Path | None
    plot: Path | None
    csv: Path | None
    book: Path | None


def _fit_one(
    files: list[Path],
    reading: dict[str, Any],
    fitting: dict[str, Any],
    outputs: _Outputs,
    demo: bool,
    as_json: bool,
) -> bool:
    paths = [path for path in (outputs.save, outputs.plot, outputs.csv) if path is not None]
    inputs = {path.resolve() for path in [*files, outputs.book] if path is not None}
    for path in paths:
        output.check_writable(path)
    if len({path.resolve() for path in paths} - inputs) < len(paths):
        raise ValueError("the chain, --book, --save, --plot and --csv must all be different files")
    if outputs.plot is not None:
        from calibration._report import plot  # Matplotlib is slow to import.

        plot.check_format(outputs.plot)
    quotes = read_quotes(files, **reading)
    held, notes = None, list[str]()
    if outputs.book is not None:
        spelling = {name: reading[name] for name in ("day_first", "decimal", "encoding")}
        held, notes = read_book(outputs.book.expanduser(), quotes, **spelling)
    title = "A simulated chain" if demo else quotes.ticker or files[0].name

    terminal.start_jax()
    with _progress("Compiling") as say:
        fit = calibrate(quotes, progress=lambda n, e: say(f"Step {n}: RMSE {e:.4f}"), **fitting)
        say("Estimating the pricing error")
        found = findings_of(fit)
        record = summary_record(found, fit.pricing_error)
        if outputs.save is not None:
            fit.save(outputs.save)
        risk = None
        if held is not None:
            say("Computing the book's risk")
            option = Option(held["strike"], held["maturity"], held["kind"], fit.exercise)
            risk = fit.risk(option, held["quantity"])
        if outputs.csv is not None:
            say("Computing greeks")
            write_csv(fit.table(), outputs.csv)
        if outputs.plot is not None:
            say("Plotting")
            plot.save(plot.draw(found, title), outputs.plot)
    if as_json:
        record["by_expiry"] = fit.by_expiry.reset_index().to_dict("records")
        if (peak := clock_peak(found)) is not None:
            record["clock_peak"] = peak._asdict()
        if risk is not None:
            record["risk"] = risk_record(risk) | {"notes": notes}
        terminal.print_json(
            record | ({"true_model": saved.to_record(demo_chain.MODEL)} if demo else {})
        )
    else:
        print(as_text(summary(found, fit.pricing_error, title, demo_chain.MODEL if demo else None)))
        if risk is not None:
            print("", risk, as_text(f"Note: {note}" for note in notes), sep="\n")
    return fit.converged


def _fit_many(files: list[Path], options: dict[str, Any], as_json: bool) -> bool:
    terminal.start_jax()
    with _progress("Compiling") as say:
        table = calibrate_many(
            files, progress=lambda n, total: say(f"{n} of {total} done"), **options
        )
    if as_json:
        terminal.print_json({"fits": table.to_dict("records")})
    else:
        print(as_text(batch_summary(table)))
    return bool((table["status"] == "converged").all())


@contextlib.contextmanager
def _progress(first: str) -> Iterator[Callable[[str], None]]:
    """Yields a function that shows what is going on: in place on a terminal, else line by line."""
    console = terminal.console(stderr=True)
    if not console.is_terminal:
        yield console.print
        return
    columns = SpinnerColumn(), TextColumn("{task.description}"), TimeElapsedColumn()
    with Progress(*columns, console=console, transient=True) as display:
        task = display.add_task(first)
        yield lambda text: display.update(task, description=text)


def _market(rate: str | None, dividend_yield: str | None, dividends: Texts) -> dict[str, Any]:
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
