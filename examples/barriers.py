"""Barrier options and their greeks. With a file name, it also plots them against the spot."""

import sys

import jax
import numpy as np
from matplotlib.figure import Figure

import jaxheston as jh

jax.config.update("jax_enable_x64", True)
model, spots = jh.Heston(0.05, 2.0, 0.06, 0.6, -0.6), np.linspace(70, 130, 601)
monthly = np.arange(1, 7) / 12
contracts = {
    "European up-and-out call": ("call", "european", jh.Barrier(upper=120.0)),
    "The same, watched monthly": ("call", "european", jh.Barrier(upper=120.0, times=monthly)),
    "American double knock-out put": ("put", "american", jh.Barrier(85.0, 120.0)),
    "American down-and-in put": ("put", "american", jh.Barrier(lower=85.0, knock="in")),
}

figure = Figure(figsize=(11, 6), layout="constrained")
columns = figure.subplots(3, 4, sharex=True).T
for column, (name, (kind, exercise, barrier)) in zip(columns, contracts.items(), strict=True):
    option = jh.Option(100.0, 0.5, kind, exercise, barrier=barrier)
    greeks = jh.greeks(model, jh.Market(spots, 0.04), option, which=("delta", "gamma"))
    print(f"{name}: {greeks.price[300]:.3f}, with a delta of {greeks.delta[300]:.3f}")
    for axes, field in zip(column, ("price", "delta", "gamma"), strict=True):
        axes.plot(spots, getattr(greeks, field))
        axes.set(ylabel=field)
        for level in filter(None, (barrier.lower, barrier.upper)):
            axes.axvline(level, color="grey", linewidth=0.5)
    column[0].set_title(name, fontsize=10)
    column[-1].set(xlabel="spot")

if len(sys.argv) > 1:
    figure.savefig(sys.argv[1], dpi=80)
