"""The paper's method with dense matrices and loops, as a check on the fast one. The strike is 1."""

import numpy as np


def operators(model, rate, s, v):
    """A0, A1, A2 and g, over the nodes with s > 0, as in section 2."""
    size = len(s) * len(v)
    A0, A1, A2 = np.zeros((3, len(s), len(v), len(s), len(v)))
    for i, j in np.ndindex(len(s), len(v)):
        top_s, top_v = i == len(s) - 1, j == len(v) - 1
        if i == 0:
            continue
        for k, weight in second(s, i):
            A1[i, j, k, j] += s[i] ** 2 * v[j] / 2 * weight
        if not top_s:
            A1[i, j, [i, i + 1], j] += rate * s[i] * np.array([-1, 1]) / (s[i + 1] - s[i])
        for k, weight in second(v, j) if j > 0 else []:
            A2[i, j, i, k] += model.sigma**2 * v[j] / 2 * weight
        if not top_v:
            k = j if v[j] <= model.theta else j - 1
            drift = model.kappa * (model.theta - v[j])
            A2[i, j, i, [k, k + 1]] += drift * np.array([-1, 1]) / (v[k + 1] - v[k])
        if j > 0 and not top_s and not top_v:
            mixed = model.rho * model.sigma * s[i] * v[j] * np.outer(first(s, i), first(v, j))
            A0[i, j, i - 1 : i + 2, j - 1 : j + 2] = mixed
        A1[i, j, i, j] -= rate / 2
        A2[i, j, i, j] -= rate / 2
    A0, A1, A2 = (A.reshape(size, size)[len(v) :] for A in (A0, A1, A2))
    g = (A0 + A1)[:, : len(v)].sum(axis=1)
    return A0[:, len(v) :], A1[:, len(v) :], A2[:, len(v) :], g


def first(x, i):
    a, b = x[i] - x[i - 1], x[i + 1] - x[i]
    return -b / (a * (a + b)), (b - a) / (a * b), a / (b * (a + b))


def second(x, i):
    a = x[i] - x[i - 1]
    if i == len(x) - 1:
        return [(i - 1, 2 / a**2), (i, -2 / a**2)]
    b = x[i + 1] - x[i]
    return [(i - 1, 2 / (a * (a + b))), (i, -2 / (a * b)), (i + 1, 2 / (b * (a + b)))]


def payoff(s, v):
    values, i = np.maximum(1 - s, 0), np.argmin(abs(s - 1))
    low, high = (s[i - 1] + s[i]) / 2, (s[i] + s[i + 1]) / 2
    values[i] = (1 - low) ** 2 / 2 / (high - low)
    return np.repeat(values[1:], len(v))


def step(scheme, theta, matrices, dt, U, lam):
    """U-bar, by equations 3.3 and 4.1 to 4.4."""
    A0, A1, A2, g = matrices
    A, identity = A0 + A1 + A2, np.eye(len(U))

    def stages(Y, anchor):
        for Aj in [A] if scheme in ("be", "cn") else [A1, A2]:
            Y = np.linalg.solve(identity - theta * dt * Aj, Y - theta * dt * Aj @ anchor)
        return Y

    Y0 = U + dt * (A @ U + g) + dt * lam
    Y2 = stages(Y0, U)
    if scheme == "cs":
        return stages(Y0 + dt / 2 * A0 @ (Y2 - U), U)
    if scheme == "mcs":
        return stages(Y0 + (theta * dt * A0 + (1 / 2 - theta) * dt * A) @ (Y2 - U), U)
    if scheme == "hv":
        return stages(Y0 + dt / 2 * A @ (Y2 - U), Y2)
    return Y2


def split_solution(scheme, theta, damped, matrices, U0, maturity, steps):
    dt = maturity / steps
    plan = [("be", 1, dt / 2)] * 2 * damped + [(scheme, theta, dt)] * (steps - damped)
    U, lam = U0, 0 * U0
    for name, weight, length in plan:
        bar = step(name, weight, matrices, length, U, lam)
        U, lam = np.maximum(bar - length * lam, U0), np.maximum(0, lam + (U0 - bar) / length)
    return U


def exact_backward_euler(matrices, U0, maturity, steps):
    """Each step's complementarity problem, solved exactly by policy iteration."""
    A0, A1, A2, g = matrices
    dt, identity = maturity / steps, np.eye(len(U0))
    Q, U = identity - dt * (A0 + A1 + A2), U0
    for _ in range(steps):
        b = U + dt * g
        while abs(np.minimum(Q @ U - b, U - U0)).max() > 1e-12:
            stop = Q @ U - b > U - U0
            U = np.linalg.solve(np.where(stop[:, None], identity, Q), np.where(stop, U0, b))
    return U
