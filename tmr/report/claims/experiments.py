"""The paper's empirical claims, held against the exact or else the simulated values of sweeps."""

from typing import Any

import numpy as np
import xarray as xr

from tmr.analysis.intervals import interval
from tmr.analysis.wording import symbol
from tmr.report.claims.verdicts import (
    ROUNDING,
    Claims,
    Evidence,
    Finding,
    holds_across,
    holds_if,
)

CLAIMS = Claims()
_GOOD_QUALITY = 0.9
_GOOD_MODEL = 0.05  # the most relative error
_GOOD_MODEL_MEANS = f'"Good" means within {_GOOD_MODEL:.0%} of the capped time.'


def _exact_or_simulated(dataset: xr.Dataset, name: str) -> xr.DataArray:
    """Return a variable's exact values where there are any, and its simulated ones elsewhere."""
    return dataset[f"exact_{name}"].fillna(dataset[name])


def _between(values: Any, dim: str, above: float, below: float) -> Any:
    """Select a range of one dimension. Like the paper's ranges, it leaves its ends out."""
    is_inside = (values[dim] > above) & (values[dim] < below)
    return values.isel({dim: is_inside.values})


def _holds_over(
    dim: str, is_true: xr.DataArray, *, above: float = -np.inf, below: float = np.inf
) -> Finding:
    """Judge a claim on the values of one dimension that are strictly between two bounds."""
    inside = _between(is_true, dim, above, below)
    return holds_across(symbol(dim), inside[dim], inside)


def _quality_map(evidence: Evidence) -> xr.Dataset:
    return evidence.sweep(
        "quality_map", initial="density", max_steps=400, over=("eta", "ell"), n=51
    )


def _quality_by_eta(evidence: Evidence) -> xr.Dataset:
    return evidence.sweep(
        "quality_by_eta", initial="uniform-density", max_steps=400, over=("eta",), n=51
    )


def _global_qualities(evidence: Evidence) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the quality over all densities by η: that of random starts, and that of blocks."""
    random = _quality_by_eta(evidence)
    blocks = evidence.sweep(
        "block_quality_by_eta", initial="uniform-block", max_steps=400, over=("eta",), n=51
    )
    return _exact_or_simulated(random, "quality"), _exact_or_simulated(blocks, "quality")


def _block_times(evidence: Evidence, name: str, dim: str, **fixed: float) -> xr.Dataset:
    """Return one of the sweeps that time blocks along one dimension."""
    return evidence.sweep(name, initial="block", max_steps=900, over=(dim,), **fixed)


def _time_by_eta(evidence: Evidence) -> xr.Dataset:
    return _block_times(evidence, "time_by_eta", "eta", ell=10, n=101)


def _time_by_ell(evidence: Evidence) -> xr.Dataset:
    return _block_times(evidence, "time_by_ell", "ell", eta=0.3, n=101)


def _time_by_n(evidence: Evidence) -> xr.Dataset:
    return _block_times(evidence, "time_by_n", "n", eta=0.3, ell=10)


def _model_error(dataset: xr.Dataset) -> xr.DataArray:
    """Return the relative error of the model's time. It is positive where that is too long."""
    return dataset["model_time"] / _exact_or_simulated(dataset, "capped_time") - 1


def _model_is_good(dataset: xr.Dataset) -> xr.DataArray:
    return abs(_model_error(dataset)) <= _GOOD_MODEL


@CLAIMS.add(
    "Section 1.4",
    "GKL classifies 97% of rings at n = 149, with uniformly random density.",
    "Simulated it for 600 steps. The claim holds if the whole 95% interval is at 0.97 or above.",
)
def _gkl(evidence: Evidence) -> Finding:
    gkl = evidence.sweep(
        "earlier_classifiers", initial="uniform-density", max_steps=600, over=(), rule="gkl", n=149
    )
    quality = gkl["quality"].item()
    low = gkl["quality_low"].item()
    high = gkl["quality_high"].item()
    return holds_if(low >= 0.97, f"Quality {quality:.4f}, interval {low:.4f} to {high:.4f}.")


@CLAIMS.add(
    "Section 3.1",
    "At n = 51 and 400 steps, the quality is good for 0.15 < η < 0.45.",
    f'"Good" means a mean over all densities of at least {_GOOD_QUALITY}.',
)
def _good_range(evidence: Evidence) -> Finding:
    mean_quality = _quality_map(evidence)["quality"].mean("ell")
    return _holds_over("eta", mean_quality >= _GOOD_QUALITY, above=0.15, below=0.45)


@CLAIMS.add(
    "Section 3.1",
    "For η > 0.45, most densities have a quality below ½.",
    "Counted the values of ℓ with a quality below ½, at n = 51 and 400 steps.",
)
def _bad_range(evidence: Evidence) -> Finding:
    is_bad = _quality_map(evidence)["quality"] < 0.5
    return _holds_over("eta", is_bad.mean("ell") > 0.5, above=0.45)


@CLAIMS.add(
    "Section 3.1",
    "The quality is bad for small η because the runs have not finished.",
    "Checked that most failed runs are undecided, not wrong, for 0 < η ≤ 0.04.",
)
def _small_eta(evidence: Evidence) -> Finding:
    totals = _quality_map(evidence)[["undecided", "wrong"]].sum("ell")
    return _holds_over("eta", totals["undecided"] > totals["wrong"], above=0, below=0.041)


@CLAIMS.add(
    "Section 4.3",
    "Random rings have a global quality above 0.9 for η < ½.",
    "Simulated n = 51 for 400 steps.",
)
def _global_quality(evidence: Evidence) -> Finding:
    random, _ = _global_qualities(evidence)
    return _holds_over("eta", random > _GOOD_QUALITY, below=0.5)


@CLAIMS.add(
    "Section 4.3",
    "Random blocks do almost as well for η < ½.",
    f"Checked their quality against the same {_GOOD_QUALITY}, at n = 51 and 400 steps.",
)
def _global_block_quality(evidence: Evidence) -> Finding:
    _, blocks = _global_qualities(evidence)
    return _holds_over("eta", blocks > _GOOD_QUALITY, below=0.5)


@CLAIMS.add(
    "Section 4.3",
    "For η ≥ ½, the global quality falls almost monotonically.",
    "Looked for a rise between neighbouring values of η that their 95% intervals cannot explain.",
)
def _falling(evidence: Evidence) -> Finding:
    sweep = _quality_by_eta(evidence)
    previous_high = sweep["quality_high"].shift(eta=1)
    clearly_rises = sweep["quality_low"] > previous_high
    return _holds_over("eta", ~clearly_rises, above=0.5)


@CLAIMS.add(
    "Sections 4.1 and 4.3",
    "For η > ½, blocks do worse than random rings.",
    "Compared their global qualities at n = 51 and 400 steps.",
)
def _blocks_are_worse(evidence: Evidence) -> Finding:
    random, blocks = _global_qualities(evidence)
    return _holds_over("eta", blocks < random, above=0.5)


@CLAIMS.add(
    "Section 5.5", "For B(101, 10), the model is good for 0.01 < η < 0.4.", _GOOD_MODEL_MEANS
)
def _model_over_eta(evidence: Evidence) -> Finding:
    return _holds_over("eta", _model_is_good(_time_by_eta(evidence)), above=0.01, below=0.4)


@CLAIMS.add(
    "Section 5.5",
    "For B(101, 10), the true time is never above the model's.",
    "Compared the capped time with the model for 0 < η < ½.",
)
def _model_is_an_upper_bound(evidence: Evidence) -> Finding:
    error = _model_error(_time_by_eta(evidence))
    return _holds_over("eta", error >= -ROUNDING, above=0, below=0.5)


@CLAIMS.add(
    "Section 5.5",
    "The time of B(101, 10) is least near η = 0.3.",
    '"Near" means within 0.03.',
)
def _fastest_eta(evidence: Evidence) -> Finding:
    time = _exact_or_simulated(_time_by_eta(evidence), "capped_time")
    fastest = time.idxmin().item()
    return holds_if(abs(fastest - 0.3) <= 0.03 + ROUNDING, f"It is least at η = {fastest:g}.")


@CLAIMS.add(
    "Section 5.5", "At n = 101 and η = 0.3, the model is good for ℓ < 40.", _GOOD_MODEL_MEANS
)
def _model_over_ell(evidence: Evidence) -> Finding:
    return _holds_over("ell", _model_is_good(_time_by_ell(evidence)), above=1, below=40)


@CLAIMS.add(
    "Section 5.5",
    "For longer blocks, the true time is above the model's.",
    "Compared the capped time with the model for ℓ = 40 to 50.",
)
def _long_blocks(evidence: Evidence) -> Finding:
    error = _model_error(_time_by_ell(evidence))
    return _holds_over("ell", error < 0, above=39, below=51)


@CLAIMS.add(
    "Section 5.5", "At ℓ = 10 and η = 0.3, the model is good for n > 40.", _GOOD_MODEL_MEANS
)
def _model_over_n(evidence: Evidence) -> Finding:
    return _holds_over("n", _model_is_good(_time_by_n(evidence)), above=40)


@CLAIMS.add(
    "Section 5.5",
    "On smaller rings, the true time is above the model's.",
    "Compared the capped time with the model for n = 21 to 39.",
)
def _small_rings(evidence: Evidence) -> Finding:
    error = _model_error(_time_by_n(evidence))
    return _holds_over("n", error < 0, above=20, below=40)


@CLAIMS.add(
    "Sections 5.5 and 6.1",
    "At density 0.2 and η = 0.3, the ring size does not matter to the model from n = 50 on.",
    _GOOD_MODEL_MEANS,
)
def _model_at_one_density(evidence: Evidence) -> Finding:
    sweep = _block_times(evidence, "time_by_n_at_density", "n", eta=0.3, density=0.2)
    return _holds_over("n", _model_is_good(sweep), above=49)


@CLAIMS.add(
    "Section 6.2",
    "The model also describes random rings reasonably well.",
    '"Reasonably" means within 25% of the capped time\'s 95% interval, at n = 51 and η = 0.3.',
)
def _random_rings(evidence: Evidence) -> Finding:
    sweep = evidence.sweep(
        "quality_map", initial="density", max_steps=400, over=("ell",), n=51, eta=0.3
    )
    few_ones = _between(sweep, "ell", above=0, below=26)
    time = few_ones["capped_time"]
    model_time = few_ones["model_time"]
    shortest, longest = interval(few_ones, "capped_time")
    is_near = (model_time >= shortest - 0.25 * time) & (model_time <= longest + 0.25 * time)
    ratio = (model_time / time).max().item() if few_ones.sizes["ell"] else np.nan
    remark = f"The model's time is up to {ratio:.1f} times the true time."
    return holds_across("ℓ", few_ones["ell"], is_near, remark)
