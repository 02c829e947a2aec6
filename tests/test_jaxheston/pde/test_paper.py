"""The results of Haentjens and in 't Hout."""

import dataclasses
import functools

import jax
import numpy as np
import pytest

import jaxheston as jh
from examples import paper_data
from examples.paper_data import CASES
from tests.reference import approx
from tests.test_jaxheston.pde import plain_paper

THETAS = {
    "douglas": 1 / 2,
    "cs": 1 / 2,
    "mcs": 1 / 3,
    "hv": 1 / 2 + 3**0.5 / 6,
    "be": 1,
    "cn": 1 / 2,
}
SMALL = jh.Heston(0.05, 2.5, 0.06, 0.5, -0.6), jh.Market(1.0, 0.05), jh.Option(1.0, 0.5)


@pytest.mark.parametrize("row", paper_data.TABLES, ids=lambda row: row.label)
@pytest.mark.slow
def test_tables_2_to_5(row):
    np.testing.assert_allclose(jh.price(*row.inputs, row.method), row.printed, atol=1e-4)


@functools.cache
def small_problem():
    solution = jh.solve(*SMALL, jh.PDE.paper(8, 4))
    s, v = np.asarray(solution.s), np.asarray(solution.v)
    return plain_paper.operators(SMALL[0], 0.05, s, v), plain_paper.payoff(s, v)


def on_the_mesh(inputs, method):
    return np.asarray(paper_data.mesh_values(*inputs, method)[2])[1:].ravel()


@pytest.mark.parametrize(
    ("scheme", "theta", "damping"), [*((name, None, None) for name in THETAS), ("mcs", 0.5, True)]
)
def test_each_scheme_equals_its_plain_transcription(scheme, theta, damping):
    damped = damping or scheme in ("douglas", "cs", "cn")
    expected = plain_paper.split_solution(
        scheme, theta or THETAS[scheme], damped, *small_problem(), 0.5, 4
    )
    method = jh.PDE.paper(8, 4, scheme, theta=theta, damping=damping)
    np.testing.assert_allclose(on_the_mesh(SMALL, method), expected, atol=1e-12)


def test_theorem_1_splitting_stays_within_a_step_of_the_exact_problem():
    for steps in 4, 32:
        exact = plain_paper.exact_backward_euler(*small_problem(), 0.5, steps)
        gap = abs(on_the_mesh(SMALL, jh.PDE.paper(8, steps, "be")) - exact).max()
        # The multiplier, and so the theorem's constant, is about the interest on the strike.
        assert 0 < gap <= 0.05 * 0.5 / steps


@functools.cache
def temporal_errors(scheme, steps, m=50):
    exact, method = jh.PDE.paper(m, 20_000), jh.PDE.paper(m, steps, scheme)
    return np.array([paper_data.temporal_error(case, method, exact) for case in CASES.values()])


def order(scheme, few, many, m=50):
    errors = temporal_errors(scheme, few, m), temporal_errors(scheme, many, m)
    return np.log(errors[0] / errors[1]) / np.log(many / few)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["cs", "mcs", "hv", "cn"])
def test_second_order_in_time(scheme):
    slopes = order(scheme, 10, 1000)
    assert np.all((slopes > 1.5) & (slopes < 2.2)), slopes
    if scheme == "mcs":  # An independent transcription's slopes.
        np.testing.assert_allclose(slopes, [2.0, 1.7, 1.8, 1.6, 2.0, 1.9], atol=0.1)


@pytest.mark.slow
def test_first_order_in_time_once_steps_are_small():
    np.testing.assert_allclose(order("be", 1000, 2000, m=20), 1, atol=0.15)
    # In cases A and C the mixed term is so weak that Douglas needs smaller steps still.
    np.testing.assert_allclose(order("douglas", 1000, 2000, m=20)[[1, 3, 4, 5]], 1, atol=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", THETAS)
def test_errors_stay_bounded_at_the_largest_steps(scheme):
    assert temporal_errors(scheme, 10, 50).max() < 5  # Steps of up to 1.5 years; the strike is 100.


@pytest.mark.slow
@pytest.mark.parametrize(
    "make", [functools.partial(jh.PDE.paper, 8, 4), jh.PDE], ids=["paper", "default"]
)
def test_craig_sneyd_is_douglas_without_correlation(make):
    inputs = jh.Heston(0.05, 2.5, 0.06, 0.5, 0.0), *SMALL[1:]
    np.testing.assert_allclose(
        *(on_the_mesh(inputs, make(x)) for x in ("cs", "douglas")), atol=1e-13
    )


FIRST_EXAMPLE = jh.Heston(0.0625, 5.0, 0.16, 0.9, 0.1), jh.Market(10.0, 0.1), jh.Option(10.0, 0.25)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", THETAS)
def test_each_scheme_converges_on_the_default_meshes(scheme):
    method = jh.PDE(scheme, spot_nodes=100, variance_nodes=16, steps=200)
    assert jh.price(*FIRST_EXAMPLE, method) == approx(0.520038, abs=1e-3)


@pytest.mark.slow
def test_a_damped_price_does_not_jump_as_the_steps_grow():
    model, *rest = FIRST_EXAMPLE
    models = (dataclasses.replace(model, kappa=x) for x in np.linspace(3, 9, 61))
    prices = [jh.price(x, *rest, jh.PDE("douglas")) for x in models]
    assert abs(np.diff(prices, 3)).max() < 2e-5 * rest[1].strike


@pytest.mark.slow
@pytest.mark.parametrize(
    "method",
    [*(jh.PDE.paper(20, 40, x) for x in ("be", "cs", "hv")), jh.PDE("douglas"), jh.PDE("cn")],
    ids=lambda method: method.scheme,
)
def test_other_schemes_differentiate_in_reverse(method):
    model, *rest = FIRST_EXAMPLE
    # The default meshes follow `kappa`, so a short bump on them holds a change in their error too.
    bumped = jh.PDE.fine() if method == jh.PDE(method.scheme) else method
    up, down = (jh.price(dataclasses.replace(model, kappa=x), *rest, bumped) for x in (5.1, 4.9))
    assert jax.grad(jh.price)(model, *rest, method).kappa == approx((up - down) / 0.2, rel=0.01)


@pytest.mark.slow
def test_the_capped_put():
    model, option = CASES["C"][0], functools.partial(jh.Option, 100.0, 0.25)
    market = jh.Market([85.0, 90.0, 95.0, 100.0, 110.0], 0.0507)
    for method in jh.PDE(), jh.PDE.paper(50, 25):
        vanilla = jh.price(model, market, option(), method)
        np.testing.assert_allclose(
            jh.price(model, market, option(cap=20.0), method), vanilla, atol=1e-2
        )

    ours = jh.price(model, market, option(cap=90.0))
    np.testing.assert_array_equal(ours[:2], 10)
    gaps = [
        abs(jh.price(model, market, option(cap=90.0), jh.PDE.paper(m, m // 2)) - ours).max()
        for m in (50, 200)
    ]
    assert gaps[1] < min(gaps[0] / 2, 5e-5 * 100)


@pytest.mark.slow
def test_the_capped_puts_greeks_agree_between_the_discretisations():
    inputs = CASES["C"][0], jh.Market([85, 95, 100, 110], 0.0507), jh.Option(100.0, 0.25, cap=90.0)
    ours, theirs = (jh.greeks(*inputs, method) for method in (jh.PDE(), jh.PDE.paper(100, 50)))
    np.testing.assert_allclose([theirs.delta, theirs.gamma], [ours.delta, ours.gamma], atol=2e-3)
