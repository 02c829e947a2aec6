"""The simulated chain that ships with the package. `tests/data/make_demo_chain.py` made it."""

from pathlib import Path

import jaxheston as jh

CHAIN = Path(__file__).with_name("demo_chain.csv")
MODEL = jh.Heston(v0=0.09, kappa=2.0, theta=0.06, sigma=0.6, rho=-0.6)
RATE = 0.04
