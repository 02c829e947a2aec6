import jaxheston as jh
from tests import quantlib
from tests.reference import approx


def test_the_premium_of_the_papers_first_example():
    inputs = jh.Heston(0.0625, 5.0, 0.16, 0.9, 0.1), jh.Market(10.0, 0.1)
    european = quantlib.fourier(*inputs, jh.Option(10.0, 91 / 365, exercise="european"))
    american = quantlib.finite_differences(*inputs, jh.Option(10.0, 91 / 365), (400, 200, 50))
    premium = jh.early_exercise_premium(*inputs, jh.Option(10.0, 91 / 365))
    assert premium == approx(american - european, abs=5e-4)
