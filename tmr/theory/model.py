"""Redeker's model of a block as two independent random walks. docs/theory.md derives it.

A *p-walk* steps to the right with probability p, and otherwise to the left. In Phase I, such a walk
with p = η shortens a block of ℓ ones to a single one. In Phase II, the ones that it has left behind
vanish, and that ends at the classification time T. The *generating function* of a random time is
the mean of s to the power of that time.

Every function but the two distributions broadcasts like a ufunc, and is NaN where the model
says nothing. They tell cases apart by arithmetic, since `np.where` would drop a DataArray's labels.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tmr.errors import InputError
from tmr.parsing.plain_values import as_config_value

_without_division_warnings = np.errstate(divide="ignore", invalid="ignore")


def f0(p: ArrayLike, s: ArrayLike) -> Any:
    """Return F₀, the generating function of a p-walk's first return to its start."""
    return 1 - _root(_as_floats(p), _as_floats(s))


def f_minus_1(p: ArrayLike, s: ArrayLike) -> Any:
    """Return F₋₁ = F₀ / 2ps, the generating function of a p-walk's first visit to −1, from 0."""
    right = _as_floats(p)
    argument = _as_floats(s)
    return 2 * (1 - right) * argument / (1 + _root(right, argument))


def hook(p: ArrayLike, s: ArrayLike) -> Any:
    """Return H, the generating function of a *hook*: a p-walk up to its first step to the left."""
    right = _as_floats(p)
    argument = _as_floats(s)
    denominator = 1 - right * argument
    # A walk with p = 1 never steps left. So H(1, 1) is 0/1, and not 0/0.
    one_where_it_vanishes = right * argument == 1
    return (1 - right) * argument / (denominator + one_where_it_vanishes)


def g_phase_1(eta: ArrayLike, ell: ArrayLike, s: ArrayLike) -> Any:
    """Return G_I, the generating function of the end of Phase I."""
    return f_minus_1(eta, s) ** (_as_floats(ell) - 1)


def g_phase_2(eta: ArrayLike, ell: ArrayLike, s: ArrayLike) -> Any:
    """Return G_II, the generating function of the classification time."""
    whole_hook = hook(1 - _as_floats(eta), s)
    half_hook = np.sqrt(whole_hook + 0j)  # complex, since H < 0 for s < 0
    value = g_phase_1(eta, ell, half_hook) * half_hook ** (_as_floats(ell) + 1)
    return value.real


@_without_division_warnings
def model_quality(eta: ArrayLike, ell: ArrayLike) -> Any:
    """Return G_II(1), the probability that the model's block vanishes.

    >>> model_quality([0, 0.3, 0.75], 3).round(4).tolist()
    [0.0, 1.0, 0.1111]
    """
    p = _as_floats(eta)
    phase_1_ends = np.minimum(1, (1 - p) / p) ** (_as_floats(ell) - 1)
    phase_2_ends = p > 0  # with a probability of 1 or 0
    return phase_1_ends * phase_2_ends


@_without_division_warnings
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
    p = _as_floats(eta)
    length = _as_floats(ell)
    mean = (length - p * length - p) / (p - 2 * p * p)
    return mean * _one_where_defined(p, length)


@_without_division_warnings
def corrected_time(eta: ArrayLike, ell: ArrayLike) -> Any:
    """Return the true mean classification time for 1 ≪ ℓ ≪ n.

    It is less than `model_time`, since a block's boundaries cannot cross as the model's walks do.
    """
    p = _as_floats(eta)
    return model_time(p, ell) - (p / (1 - 2 * p)) ** 2


@_without_division_warnings
def model_variance(eta: ArrayLike, ell: ArrayLike) -> Any:
    """Return the variance of the model's classification time, which is a random number of hooks."""
    p = _as_floats(eta)
    length = _as_floats(ell)
    mean_hooks = model_time(p, length) * p
    hooks_variance = (length - 1) * p * (1 - p) / (1 - 2 * p) ** 3
    return (mean_hooks * (1 - p) + hooks_variance) / (p * p)


@_without_division_warnings
def best_eta(ell: ArrayLike) -> Any:
    """Return the η with the least `model_time`. For long blocks it tends to 1 − 1/√2."""
    length = _as_floats(ell)
    best = (2 * length - np.sqrt(2 * length * (length - 1))) / (2 * (length + 1))
    any_valid_eta = 0.25  # only ℓ can make the result undefined
    return best * _one_where_defined(any_valid_eta, length)


def phase_1_distribution(eta: float, ell: int, steps: int) -> NDArray[np.float64]:
    """Return the probability that Phase I ends at each time in 0..steps: G_I's coefficients."""
    distribution = np.zeros(steps + 1)
    # It takes ℓ − 1 steps to the left, and each step to the right adds two more steps.
    possible_times = slice(ell - 1, None, 2)
    count = len(distribution[possible_times])
    distribution[possible_times] = _steps_to_the_right(eta, ell, count)
    return distribution


def time_distribution(eta: float, ell: int, steps: int) -> NDArray[np.float64]:
    """Return the probability of each classification time in 0..steps: G_II's coefficients.

    After j steps to the right in Phase I, T is the length of ℓ + j hooks.
    """
    distribution = np.zeros(steps + 1)
    chances_of_hooks = _steps_to_the_right(eta, ell, steps + 1 - ell)
    for hooks, chance in enumerate(chances_of_hooks, start=ell):
        if chance > 0:
            times = hooks + np.arange(steps + 1 - hooks)
            last_step_ends_a_hook = hooks / times
            distribution[hooks:] += chance * last_step_ends_a_hook * _binomial(hooks, times, eta)
    return distribution


def _as_floats(values: Any) -> Any:
    """Return a number, a list or an array as floats. A DataArray keeps its labels."""
    try:
        numbers = values if hasattr(values, "__array__") else as_config_value(values)
        return np.multiply(numbers, 1.0)  # a ufunc keeps labels, which `np.asarray` would drop
    except TypeError:
        raise InputError(f"expected numbers, not {values!r}") from None


def _one_where_defined(eta: Any, ell: Any) -> Any:
    """Return a factor that is 1 where the model's T has a finite mean, and NaN (0/0) elsewhere."""
    is_defined = (eta > 0) & (eta < 0.5) & (ell >= 1)
    return np.divide(is_defined, is_defined)


def _root(p: Any, s: Any) -> Any:
    """Return √(1 − 4p(1−p)s²), in a form that keeps its digits near p = ½."""
    return np.sqrt((1 - 2 * p) ** 2 + 4 * p * (1 - p) * (1 - s * s))


def _steps_to_the_right(eta: float, ell: int, count: int) -> NDArray[np.float64]:
    """Return P(j steps to the right in Phase I) for each j < count, by the ballot theorem."""
    if not 0 <= eta <= 1 or ell < 1:
        raise ValueError(f"the model needs 0 ≤ eta ≤ 1 and ell ≥ 1, not {eta} and {ell}")
    right_steps = np.arange(count)
    if ell == 1:  # Phase I is over at once
        return (right_steps == 0).astype(float)
    all_steps = ell - 1 + 2 * right_steps
    return (ell - 1) / all_steps * _binomial(right_steps, all_steps, eta)


def _binomial(successes: Any, trials: Any, p: float) -> Any:
    """Return the probability of so many successes, if each trial succeeds with probability p."""
    from scipy.special import gammaln, xlog1py, xlogy  # `model_time` should not wait for scipy

    failures = trials - successes
    log_paths = gammaln(trials + 1) - gammaln(successes + 1) - gammaln(failures + 1)
    return np.exp(log_paths + xlogy(successes, p) + xlog1py(failures, -p))
