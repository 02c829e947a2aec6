"""Greeks by automatic differentiation. With a file name, it also plots gamma against spot."""

import sys

import jax
import numpy as np
from matplotlib.figure import Figure

import jaxheston as jh

jax.config.update("jax_enable_x64", True)
model = jh.Heston(v0=0.05, kappa=2.0, theta=0.07, sigma=0.6, rho=-0.6)
days = np.array([[1], [30], [365], [1095]])
spots = 100 * np.exp(np.linspace(-0.6, 0.6, 401) * np.sqrt(days / 365))
greeks = jh.greeks(model, jh.Market(spots, rate=0.05), jh.Option(100.0, days / 365))

at_the_money = jax.tree.map(lambda x: round(float(x[2, 200]), 4), greeks)
print("A one-year put at the money:", at_the_money, sep="\n")

if len(sys.argv) > 1:
    figure = Figure(figsize=(11, 2.6), layout="constrained")
    for axes, (day,), x, y in zip(figure.subplots(1, 4), days, spots, greeks.gamma, strict=True):
        axes.plot(x, y)
        axes.axvline(100, color="grey", linewidth=0.5)
        axes.set(title=f"gamma, {day}-day put", xlabel="spot")
    figure.savefig(sys.argv[1], dpi=80)
