"""`jaxheston-calibrate`."""

import contextlib
import dataclasses
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import optax
import typer
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

import jaxheston as jh
from calibration._batch.many import calibrate_many
from calibration._calibrate import calibrate
from calibration._cli import demo_chain, report
from calibration._readers import read_quotes
from calibration._result.clock import clock_peak
from calibration._result.fit import summary_record
from calibration._result.tables import write_quotes
from calibration._search.terms import Exercise
from jaxheston._cli import flags, terminal
from jaxheston._cli.flags import flag
from jaxheston._door import PRESETS, SchemeName, check_writable, saved, suspicions

NOT_FITTED = 1
_OPTIMIZERS = {"lm": lambda: None, "adam": lambda: optax.adam(0.05), "lbfgs": optax.lbfgs}
Texts = list[str] | None

app = flags.new_app()


@app.command()
def run(
    files: Annotated[list[Path] | None, typer.Argument(help="CSV, TSV or xlsx chains.")] = None,
    demo: Annotated[bool, flag("Fit a simulated chain, beside its true values.", "--demo")] = False,
    rate: flags.RateFlag = None,
    dividend_yield: Annotated[str | None, flag("As --rate, 'fit' or 'implied'.")] = None,
    dividend: Annotated[Texts, flag("A cash dividend, as DATE:AMOUNT or YEARS:AMOUNT.")] = None,
    spot: Annotated[float | None, flag("Overrides the file's spot.")] = None,
    date: Annotated[str | None, flag("Overrides or selects the day, as 2024-03-15.")] = None,
    ticker: Annotated[str | None, flag("Selects one underlying of several.")] = None,
    column: Annotated[Texts, flag("What a column means, as MEANING=HEADER.")] = None,
    day_first: Annotated[
        bool | None, flag("The order in dates.", "--day-first/--month-first")
    ] = None,
    decimal: Annotated[str | None, flag("The decimal mark, '.' or ','.")] = None,
    encoding: Annotated[str | None, flag("The file's text encoding.")] = None,
    kind: Annotated[
        Literal["put", "call", "both"] | None,
        typer.Option(help="put with a rate, and both without.", case_sensitive=False),
    ] = None,
    moneyness: Annotated[str | None, flag("Strike over spot, as LOW:HIGH; 0.5:1.5.")] = None,
    maturities: Annotated[str | None, flag("In years, as LOW:HIGH; 7 days or more.")] = None,
    screen: Annotated[bool, typer.Option(help="Leave out doubtful quotes.")] = True,
    weights: Literal["spread", "price", "vega", "vol"] = "spread",
    loss: Literal["robust", "squared"] = "robust",
    initial: Annotated[Texts, flag("A start, as NAME=VALUE; or a saved fit.")] = None,
    fixed: Annotated[Texts, flag("A parameter to hold, as NAME=VALUE.")] = None,
    bounds: Annotated[Texts, flag("As NAME=LOW:HIGH.")] = None,
    feller: Annotated[bool, flag("Keep sigma^2 <= 2 kappa theta.", "--feller")] = False,
    starts: Annotated[int, typer.Option(help="How many starting points to try.")] = 1,
    max_steps: Annotated[int | None, flag("The most steps from each start.")] = None,
    optimizer: Literal["lm", "adam", "lbfgs"] = "lm",
    method: Literal["fast", "default", "fine"] = "default",
    scheme: SchemeName = "mcs",
    save: Annotated[Path | None, flag("Save the fit, as JSON.")] = None,
    plot: Annotated[Path | None, flag("Draw the smiles and the residuals.")] = None,
    csv: Annotated[Path | None, flag("Write each quote's model price and greeks.")] = None,
    out: Annotated[Path | None, flag("A folder for one fit a file, and a summary.")] = None,
    workers: Annotated[int | None, flag("Fit the files on this many Dask workers.")] = None,
    scheduler: Annotated[str | None, flag("Fit the files on this Dask cluster.")] = None,
    as_json: flags.JsonFlag = False,
    exercise: Annotated[Exercise | None, flag("By default what the file shows.")] = None,
    jumps: Annotated[bool, flag("Fit jumps too: the Bates model.", "--jumps")] = False,
    clock: Annotated[bool, flag("Fit a clock, which is fast around earnings.", "--clock")] = False,
    piecewise: Annotated[bool, flag("Let sigma and rho change in steps.", "--piecewise")] = False,
    full: Annotated[
        bool, flag("All three, on both kinds, with the yield implied.", "--full")
    ] = False,
) -> None:
    """Fit the Heston model to option quotes."""
    with terminal.reporting_errors():
        if demo == bool(files):
            raise ValueError("give either a chain's file or --demo")
        if full:
            jumps = clock = piecewise = True
            kind, dividend_yield = kind or "both", dividend_yield or ("0" if demo else "implied")
        files = files or [demo_chain.CHAIN]
        reading = {"spot": spot, "date": date, "ticker": ticker, "day_first": day_first}
        columns = dict(flags.pair("--column", x, "=", "MEANING=HEADER") for x in column or [])
        reading |= {"decimal": decimal, "encoding": encoding, "columns": columns or None}  # type: ignore[dict-item]
        fitting: dict[str, Any] = {
            **_market(
                str(demo_chain.RATE) if demo and not rate else rate, dividend_yield, dividend
            ),
            "kind": kind or ("put" if rate or demo else "both"),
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
            "method": dataclasses.replace(PRESETS[method], scheme=scheme),
        }
        # Left out, these keep the fingerprints of batches that were fitted without them.
        extras = {"exercise": exercise, "jumps": jumps, "clock": clock, "piecewise": piecewise}
        fitting |= {name: x for name, x in extras.items() if x}
        outputs = _Outputs(save, plot, csv)
        if len(files) == 1 and (out, workers, scheduler) == (None, None, None):
            fitted = _fit_one(files[0], reading, fitting, outputs, demo, as_json)
        elif any(outputs):
            raise ValueError("--save, --plot and --csv take a single file; a batch uses --out")
        else:
            where = {"out": out, "workers": workers, "scheduler": scheduler}
            fitted = _fit_many(files, where | reading | fitting, as_json)
    raise typer.Exit(0 if fitted else NOT_FITTED)


class _Outputs(NamedTuple):
    save: Path | None
    plot: Path | None
    csv: Path | None


def _fit_one(
    file: Path,
    reading: dict[str, Any],
    fitting: dict[str, Any],
    outputs: _Outputs,
    demo: bool,
    as_json: bool,
) -> bool:
    paths = [path for path in outputs if path is not None]
    for path in paths:
        check_writable(path)
    if len({path.resolve() for path in [file, *paths]}) <= len(paths):
        raise ValueError("the chain, --save, --plot and --csv must all be different files")
    if outputs.plot is not None:
        from calibration._result import plot  # Matplotlib is slow to import.

        plot.check_format(outputs.plot)
    quotes = read_quotes(file, **reading)
    title = "A simulated chain" if demo else quotes.ticker or file.name

    terminal.start_jax()
    with _progress("Compiling") as say:
        fit = calibrate(quotes, progress=lambda n, e: say(f"Step {n}: RMSE {e:.4f}"), **fitting)
        say("Checking on a finer grid")
        record = summary_record(fit)
        if outputs.save is not None:
            fit.save(outputs.save)
        if outputs.csv is not None:
            say("Computing greeks")
            write_quotes(fit, outputs.csv)
        if outputs.plot is not None:
            say("Plotting")
            plot.plot_fit(fit, title, outputs.plot)
    if as_json:
        record["by_expiry"] = fit.by_expiry.reset_index().to_dict("records")
        if (peak := clock_peak(fit)) is not None:
            record["clock_peak"] = peak._asdict()
        terminal.print_json(
            record | ({"true_model": saved.to_record(demo_chain.MODEL)} if demo else {})
        )
    else:
        report.show_fit(terminal.console(), fit, title, demo_chain.MODEL if demo else None)
    return fit.converged


def _fit_many(files: list[Path], options: dict[str, Any], as_json: bool) -> bool:
    terminal.start_jax()
    with _progress("Compiling") as say:
        summary = calibrate_many(
            files, progress=lambda n, total: say(f"{n} of {total} done"), **options
        )
    if as_json:
        terminal.print_json({"fits": summary.to_dict("records")})
    else:
        report.show_batch(terminal.console(), summary)
    return bool((summary["status"] == "converged").all())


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
    for suspicion in suspicions(None, jh.Market(1.0, interest or 0.0, income)):
        terminal.warn(suspicion)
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
    terminal.obey_interrupts()
    app(prog_name="jaxheston-calibrate")
