"""Which delta hedges best through real days: `python -m benchmarks.hedging FOLDER`.

The folder holds one ticker's daily chains. Each option out of the money is hedged with the stock
from one day to the next, by deltas that use only what was known on the first.
"""

import argparse
import tempfile
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

import calibration
import jaxheston as jh
from calibration._quotes.black import Black

OURS = ["delta", "sticky_strike_delta", "minimum_variance_delta"]
# The learnt delta needs so many earlier days.
LEARNING = 5
CONTRACT = ["kind", "strike", "expiry"]


def daily_fits(files: list[Path], folder: Path, preset: str | None) -> list[calibration.Fit]:
    summary = calibration.calibrate_many(files, folder, preset=preset, sequence=True)
    for name, error in summary.query("status == 'failed'")[["name", "error"]].to_numpy():
        print(f"Left out {name}: {error}")
    names = summary.query("status != 'failed'").sort_values("date")["name"]
    return [calibration.load_fit(folder / f"{name}.json") for name in names]


def one_day(before: calibration.Fit, after: calibration.Fit) -> pd.DataFrame:
    """A row for each option: its `gain`, the spot's `move`, and each delta."""
    spot, later = before.market.spot, after.frame.query("used")[[*CONTRACT, "price"]]
    rows = before.frame.query("used").merge(later, on=CONTRACT, suffixes=("", "_after"))
    rows = rows[(rows["kind"] == "call") == (rows["strike"] > spot)].reset_index(drop=True)
    black = Black(rows, before.market)
    volatility = black.volatility(rows["price"].to_numpy())
    book = jh.Option(rows["strike"], rows["maturity"], rows["kind"], before.exercise)
    return (
        before.risk(book)
        .by_position[OURS]
        .assign(
            date=before.date,
            gain=rows["price_after"] - rows["price"],
            move=after.market.spot - spot,
            black=black.delta(volatility) * black.stock / spot,
            # What a fall in volatility of one over the root of the maturity adds to a delta.
            lever=black.vega(volatility) / (spot * np.sqrt(black.maturity)),
        )
        .dropna()
    )


def learnt(cases: pd.DataFrame) -> pd.Series:
    """Black's delta, plus how volatility moved with the spot on the days before.

    That is Hull and White's form, from *Optimal delta hedging for options*, 2017, with one slope
    for puts and one for calls.
    """
    result, x = pd.Series(np.nan, cases.index), cases["lever"] * cases["move"]
    missed = cases["gain"] - cases["black"] * cases["move"]
    for date in cases["date"].unique()[LEARNING:]:
        for kind in cases["black"] < 0, cases["black"] >= 0:
            past, today = kind & (cases["date"] < date), kind & (cases["date"] == date)
            slope = x[past] @ missed[past] / (x[past] @ x[past])
            result[today] = (cases["black"] + slope * cases["lever"])[today]
    return result


def left_over(cases: pd.DataFrame, name: str) -> tuple[float, float, float]:
    """The variance that a delta leaves over Black's, and its 90% range when days are resampled."""
    cases = cases.dropna(subset=name)
    errors = cases[[name, "black"]].mul(-cases["move"], axis=0).add(cases["gain"], axis=0)
    count, total, squares = (
        x.groupby(cases["date"]).sum().to_numpy() for x in (errors**0, errors, errors**2)
    )
    days = len(count)
    drawn = np.random.default_rng(0).multinomial(days, np.full(days, 1 / days), 5000)
    weights = np.vstack([np.ones(days), drawn])
    ours, blacks = (weights @ squares - (weights @ total) ** 2 / (weights @ count)).T
    return (ours / blacks)[0], *np.quantile((ours / blacks)[1:], [0.05, 0.95])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--preset", choices=["full", "tight"], help="plain Heston by default")
    parser.add_argument("--out", type=Path, help="keeps the fits, for another run")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        files = sorted(arguments.folder.iterdir())
        fits = daily_fits(files, arguments.out or Path(folder), arguments.preset)
    if len(fits) < 3:
        parser.error("the folder needs chains of at least three days")
    cases = pd.concat([one_day(*pair) for pair in pairwise(fits)], ignore_index=True)
    print(f"{len(cases)} hedges over {len(fits) - 1} moves. The variance left, over Black's:")
    if len(fits) > LEARNING + 2:
        cases["learnt from earlier days"] = learnt(cases)
    for name in cases.columns.intersection([*OURS, "learnt from earlier days"]):
        print("{:26}{:6.2f}, 90% within {:.2f} to {:.2f}".format(name, *left_over(cases, name)))


if __name__ == "__main__":
    main()
