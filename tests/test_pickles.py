"""What was pickled with any release opens whole, and what is pickled now names nothing private."""

import gzip
import io
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import calibration
import jaxheston as jh
from jaxheston._messages import Code, code_of

DATA = Path(__file__).parent / "data"


class PublicOnly(pickle.Unpickler):
    def find_class(self, module, name):
        assert not module.startswith(("jaxheston.", "calibration.")), (module, name)
        return super().find_class(module, name)


@pytest.fixture(params=["v1", "v2", "v2, pickled again"])
def kept(request):
    kept = pickle.loads(gzip.decompress((DATA / f"pickles_{request.param[:2]}.gz").read_bytes()))
    return PublicOnly(io.BytesIO(pickle.dumps(kept))).load() if "again" in request.param else kept


def test_inputs_methods_and_greeks(kept):
    small = jh.PDE(spot_nodes=40, variance_nodes=8, steps=16)
    assert kept["methods"] == [small, jh.PDE.paper(8, 8), jh.Fourier()]
    model, market, option = kept["inputs"]
    assert (model, market) == (jh.Heston(0.09, 2.0, 0.06, 0.6, -0.6), jh.Market(100.0, 0.04, 0.06))
    assert vars(option).keys() == vars(jh.Option(1.0, 1.0)).keys()
    assert list(map(type, kept["schedules"])) == [jh.Curve, jh.Dividends]
    assert isinstance(kept.get("extended", jh.Clocked(model, None)), jh.Clocked)
    price = jh.price(model, market, jh.Option(100.0, 1.0, exercise="european"), jh.Fourier())
    assert kept["greeks"].table().price[0] == pytest.approx(price)


def test_a_fit_and_its_quotes(kept, tmp_path):
    fit = kept["fit"]
    assert "puts=12, calls=12" in repr(kept["quotes"])
    assert "Converged" in str(fit)
    fit.save(tmp_path / "fit.json")
    assert str(calibration.load_fit(tmp_path / "fit.json")) == str(fit)


@pytest.mark.parametrize("name", ["put", "call", "paper"])
def test_a_solution_gives_what_it_gave(kept, name):
    solution, spots = kept["solutions"][name], np.array([60.0, 90, 100, 120, 170])
    # The values on the nodes are the same, but the first release read between them less well.
    np.testing.assert_allclose(solution.price(spots, 0.09), kept["prices"][name], atol=0.01)
    boundary = solution.exercise_boundary(0.09)
    np.testing.assert_allclose(boundary, kept["boundaries"][name], rtol=1e-3)


@pytest.mark.parametrize("name", ["capped_solution_v2", "barrier_solution_v3"])
def test_a_solution_with_a_level_gives_what_it_gave(name):
    kept = gzip.decompress((DATA / f"{name}.gz").read_bytes())
    solution, spots, prices = pickle.loads(kept)
    np.testing.assert_allclose(solution.price(spots, 0.09), prices, atol=1e-10)


def test_a_risk_and_a_book():
    risk = pickle.loads(gzip.decompress((DATA / "risk_v3.gz").read_bytes()))
    assert f"worth {risk.value:.6g}" in str(risk) and risk.vega == pytest.approx(
        risk.by_expiry.sum()
    )
    held = pd.DataFrame({"symbol": ["XYZ240119P00095000"], "contracts": [-2]})
    book = calibration.read_book(held)
    assert repr(PublicOnly(io.BytesIO(pickle.dumps(book))).load()) == repr(book)


def test_quotes_keep_the_code_of_their_note_and_name_nothing_private():
    rows = {"strike": 50, "days": [30, 90], "price": [2, 4], "spot": [50, 50.5], "kind": "put"}
    quotes = calibration.read_quotes(pd.DataFrame(rows))
    again = PublicOnly(io.BytesIO(pickle.dumps(quotes))).load()
    assert again.notes == quotes.notes and Code.SEVERAL_FUTURES in map(code_of, again.notes)


def test_an_old_pickle_imports_the_packages_itself():
    code = "import gzip, pickle, sys; [pickle.load(gzip.open(x)) for x in sys.argv[1:]]"
    subprocess.run([sys.executable, "-c", code, *sorted(DATA.glob("pickles_*"))[::-1]], check=True)
