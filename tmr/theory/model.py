"""Redeker's model of a block as two independent random walks. docs/theory.md derives it.

Every function but the two distributions broadcasts like a ufunc, and is NaN where the model
says nothing.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tmr.errors import InputError
from tmr.parsing.plain_values import as_config_value

_quietly = np.errstate(divide="ignore", invalid="ignore")


def _numbers(values: Any) -> Any:
    """A ufunc makes arrays of lists and keeps the labels of a DataArray."""
    try:
        return np.multiply(values if hasattr(values, "__array__") else as_config_value(values), 1.0)
    except TypeError:
        raise InputError(f"expected numbers, not {values!r}") from None


def _where_defined(eta: Any, ell: Any) -> Any:
    """A factor that is 1 where the model's T has a finite mean, and NaN (0/0) elsewhere."""
    defined = (eta > 0) & (eta < 0.5) & (ell >= 1)
    return np.divide(defined, defined)


def _root(p: Any, s: Any) -> Any:
    # 1 − 4p(1−p)s², written so that it keeps its digits near p = ½.
    return np.sqrt((1 - 2 * p) ** 2 + 4 * p * (1 - p) * (1 - s * s))


def f0(p: ArrayLike, s: ArrayLike) -> Any:
    """F₀: the generating function of a p-walk's first return to its start."""
    return 1 - _root(_numbers(p), _numbers(s))


def f_minus_1(p: ArrayLike, s: ArrayLike) -> Any:
    """F₋₁ = F₀ / 2ps: the generating function of its first visit one place to the left."""
    right, argument = _numbers(p), _numbers(s)
    return 2 * (1 - right) * argument / (1 + _root(right, argument))


def hook(p: ArrayLike, s: ArrayLike) -> Any:
    """H: the generating function of its first step to the left."""
    right, argument = _numbers(p), _numbers(s)
    return (1 - right) * argument / (1 - right * argument + (right * argument == 1))


def g_phase_1(eta: ArrayLike, ell: ArrayLike, s: ArrayLike) -> Any:
    """G_I: the generating function of the end of Phase I."""
    return f_minus_1(eta, s) ** (_numbers(ell) - 1)


def g_phase_2(eta: ArrayLike, ell: ArrayLike, s: ArrayLike) -> Any:
    """G_II: the generating function of the classification time."""
    half_hook = np.sqrt(hook(1 - _numbers(eta), s) + 0j)  # H < 0 for s < 0
    return (g_phase_1(eta, ell, half_hook) * half_hook ** (_numbers(ell) + 1)).real


@_quietly
def model_quality(eta: ArrayLike, ell: ArrayLike) -> Any:
    """G_II(1): the probability that the model's block vanishes.

    >>> model_quality([0, 0.3, 0.75], 3).round(4).tolist()
    [0.0, 1.0, 0.1111]
    """
    p = _numbers(eta)
    return np.minimum(1, (1 - p) / p) ** (_numbers(ell) - 1) * (p > 0)


@_quietly
def model_time(eta: ArrayLike | Iterable[float], ell: ArrayLike | Iterable[float]) -> Any:
    """The paper's mean classification time of a block of ones under traffic-majority.

    Parameters
    ----------
    eta
        The probability η of the majority rule: a number or an array.
    ell
        The length ℓ of the block: a number or an array.

    Returns
    -------
    float or array
        The time, broadcast as by a numpy function. It is NaN outside 0 < η < ½, and for ℓ < 1.

    Examples
    --------
    >>> model_time([0.25, 0.5], 10).tolist()
    [58.0, nan]
    """
    p, length = _numbers(eta), _numbers(ell)
    return (length - p * length - p) / (p - 2 * p * p) * _where_defined(p, length)


@_quietly
def corrected_time(eta: ArrayLike, ell: ArrayLike) -> Any:
    """The true mean for 1 ≪ ℓ ≪ n, where the boundaries cannot cross as the model's walks do."""
    p = _numbers(eta)
    return model_time(p, ell) - (p / (1 - 2 * p)) ** 2


@_quietly
def model_variance(eta: ArrayLike, ell: ArrayLike) -> Any:
    """The variance of the model's classification time."""
    p, length = _numbers(eta), _numbers(ell)
    hooks_variance = (length - 1) * p * (1 - p) / (1 - 2 * p) ** 3
    return (model_time(p, length) * p * (1 - p) + hooks_variance) / (p * p)


@_quietly
def best_eta(ell: ArrayLike) -> Any:
    """The η with the least `model_time`. It tends to 1 − 1/√2."""
    length = _numbers(ell)
    best = (2 * length - np.sqrt(2 * length * (length - 1))) / (2 * (length + 1))
    return best * _where_defined(0.25, length)


def phase_1_distribution(eta: float, ell: int, steps: int) -> NDArray[np.float64]:
    """The coefficients of G_I: the probability that Phase I ends at each time in 0..steps."""
    distribution = np.zeros(steps + 1)
    times = distribution[ell - 1 :: 2]
    times[:] = _steps_to_the_right(eta, ell, len(times))
    return distribution


def time_distribution(eta: float, ell: int, steps: int) -> NDArray[np.float64]:
    """The coefficients of G_II: the probability of each classification time in 0..steps.

    After j steps to the right in Phase I, T is the length of ℓ + j hooks.
    """
    distribution = np.zeros(steps + 1)
    for hooks, weight in enumerate(_steps_to_the_right(eta, ell, steps + 1 - ell), start=ell):
        if weight > 0:
            tails = np.arange(steps + 1 - hooks)
            last_is_a_hook = hooks / (hooks + tails)
            distribution[hooks:] += weight * last_is_a_hook * _binomial(hooks, hooks + tails, eta)
    return distribution


def _steps_to_the_right(eta: float, ell: int, count: int) -> NDArray[np.float64]:
    """P(j steps to the right in Phase I) for j < count, by the ballot theorem."""
    if not 0 <= eta <= 1 or ell < 1:
        raise ValueError(f"the model needs 0 ≤ eta ≤ 1 and ell ≥ 1, not {eta} and {ell}")
    right = np.arange(count)
    if ell == 1:
        return (right == 0).astype(float)
    time = ell - 1 + 2 * right
    return (ell - 1) / time * _binomial(right, time, eta)


def _binomial(successes: Any, trials: Any, p: float) -> Any:
    from scipy.special import gammaln, xlog1py, xlogy  # `model_time` should not wait for scipy

    failures = trials - successes
    paths = gammaln(trials + 1) - gammaln(successes + 1) - gammaln(failures + 1)
    return np.exp(paths + xlogy(successes, p) + xlog1py(failures, -p))
