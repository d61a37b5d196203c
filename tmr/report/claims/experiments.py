"""The paper's empirical statements, held against exact values or else simulated ones."""

from typing import Any

import numpy as np
import xarray as xr

from tmr.analysis.wording import symbol
from tmr.measurements.judging.estimates import Z_95
from tmr.report.claims.verdicts import ROUNDING, Claims, Evidence, Finding, across, either

CLAIMS = Claims()
_GOOD_QUALITY, _GOOD_MODEL = 0.9, 0.05
_GOOD_MODEL_MEANS = f'"Good" means within {_GOOD_MODEL:.0%} of the capped time.'


def _best(dataset: xr.Dataset, name: str) -> xr.DataArray:
    return dataset[f"exact_{name}"].fillna(dataset[name])


def _between(values: Any, name: str, above: float, below: float) -> Any:
    """The paper's ranges leave their ends out."""
    return values.isel({name: ((values[name] > above) & (values[name] < below)).values})


def _over(dim: str, truth: xr.DataArray, above: float, below: float) -> Finding:
    inside = _between(truth, dim, above, below)
    return across(symbol(dim), inside[dim], inside)


def _map(evidence: Evidence) -> xr.Dataset:
    return evidence.sweep("quality_map", "density", 400, "eta ell", n=51)


def _global_qualities(evidence: Evidence) -> tuple[xr.DataArray, xr.DataArray]:
    random = evidence.sweep("quality_by_eta", "uniform-density", 400, "eta", n=51)
    blocks = evidence.sweep("block_quality_by_eta", "uniform-block", 400, "eta", n=51)
    return _best(random, "quality"), _best(blocks, "quality")


def _by_eta(evidence: Evidence) -> xr.Dataset:
    return evidence.sweep("time_by_eta", "block", 900, "eta", ell=10, n=101)


def _by_ell(evidence: Evidence) -> xr.Dataset:
    return evidence.sweep("time_by_ell", "block", 900, "ell", eta=0.3, n=101)


def _by_n(evidence: Evidence) -> xr.Dataset:
    return evidence.sweep("time_by_n", "block", 900, "n", eta=0.3, ell=10)


def _model_error(dataset: xr.Dataset) -> xr.DataArray:
    return dataset["model_time"] / _best(dataset, "capped_time") - 1


def _model_is_good(dataset: xr.Dataset) -> xr.DataArray:
    return abs(_model_error(dataset)) <= _GOOD_MODEL


@CLAIMS.add(
    "Section 1.4",
    "GKL classifies 97% of rings at n = 149, with uniformly random density.",
    "Simulated it for 600 steps. The claim holds if the whole 95% interval is at 0.97 or above.",
)
def _gkl(evidence: Evidence) -> Finding:
    gkl = evidence.sweep("earlier_classifiers", "uniform-density", 600, "", rule="gkl", n=149)
    quality, low, high = (gkl[name].item() for name in ("quality", "quality_low", "quality_high"))
    return either(low >= 0.97, f"Quality {quality:.4f}, interval {low:.4f} to {high:.4f}.")


@CLAIMS.add(
    "Section 3.1",
    "At n = 51 and 400 steps, the quality is good for 0.15 < η < 0.45.",
    f'"Good" means a mean over all densities of at least {_GOOD_QUALITY}.',
)
def _good_range(evidence: Evidence) -> Finding:
    return _over("eta", _map(evidence)["quality"].mean("ell") >= _GOOD_QUALITY, 0.15, 0.45)


@CLAIMS.add(
    "Section 3.1",
    "For η > 0.45, most densities have a quality below ½.",
    "Counted the values of ℓ with a quality below ½, at n = 51 and 400 steps.",
)
def _bad_range(evidence: Evidence) -> Finding:
    return _over("eta", (_map(evidence)["quality"] < 0.5).mean("ell") > 0.5, 0.45, 2)


@CLAIMS.add(
    "Section 3.1",
    "The quality is bad for small η because the runs have not finished.",
    "Checked that most failed runs are undecided, not wrong, for 0 < η ≤ 0.04.",
)
def _small_eta(evidence: Evidence) -> Finding:
    totals = _map(evidence)[["undecided", "wrong"]].sum("ell")
    return _over("eta", totals["undecided"] > totals["wrong"], 0, 0.041)


@CLAIMS.add(
    "Section 4.3",
    "Random rings have a global quality above 0.9 for η < ½.",
    "Simulated n = 51 for 400 steps.",
)
def _global_quality(evidence: Evidence) -> Finding:
    return _over("eta", _global_qualities(evidence)[0] > _GOOD_QUALITY, -1, 0.5)


@CLAIMS.add(
    "Section 4.3",
    "Random blocks do almost as well for η < ½.",
    f"Checked their quality against the same {_GOOD_QUALITY}, at n = 51 and 400 steps.",
)
def _global_block_quality(evidence: Evidence) -> Finding:
    return _over("eta", _global_qualities(evidence)[1] > _GOOD_QUALITY, -1, 0.5)


@CLAIMS.add(
    "Section 4.3",
    "For η ≥ ½, the global quality falls almost monotonically.",
    "Looked for a rise between neighbouring values of η that their 95% intervals cannot explain.",
)
def _falling(evidence: Evidence) -> Finding:
    sweep = evidence.sweep("quality_by_eta", "uniform-density", 400, "eta", n=51)
    return _over("eta", ~(sweep["quality_low"] > sweep["quality_high"].shift(eta=1)), 0.5, 2)


@CLAIMS.add(
    "Sections 4.1 and 4.3",
    "For η > ½, blocks do worse than random rings.",
    "Compared their global qualities at n = 51 and 400 steps.",
)
def _blocks_are_worse(evidence: Evidence) -> Finding:
    random, blocks = _global_qualities(evidence)
    return _over("eta", blocks < random, 0.5, 2)


@CLAIMS.add(
    "Section 5.5", "For B(101, 10), the model is good for 0.01 < η < 0.4.", _GOOD_MODEL_MEANS
)
def _model_over_eta(evidence: Evidence) -> Finding:
    return _over("eta", _model_is_good(_by_eta(evidence)), 0.01, 0.4)


@CLAIMS.add(
    "Section 5.5",
    "For B(101, 10), the true time is never above the model's.",
    "Compared the capped time with the model for 0 < η < ½.",
)
def _model_is_an_upper_bound(evidence: Evidence) -> Finding:
    return _over("eta", _model_error(_by_eta(evidence)) >= -ROUNDING, 0, 0.5)


@CLAIMS.add(
    "Section 5.5",
    "The time of B(101, 10) is least near η = 0.3.",
    '"Near" means within 0.03.',
)
def _fastest_eta(evidence: Evidence) -> Finding:
    best = _best(_by_eta(evidence), "capped_time").idxmin().item()
    return either(abs(best - 0.3) <= 0.03 + ROUNDING, f"It is least at η = {best:g}.")


@CLAIMS.add(
    "Section 5.5", "At n = 101 and η = 0.3, the model is good for ℓ < 40.", _GOOD_MODEL_MEANS
)
def _model_over_ell(evidence: Evidence) -> Finding:
    return _over("ell", _model_is_good(_by_ell(evidence)), 1, 40)


@CLAIMS.add(
    "Section 5.5",
    "For longer blocks, the true time is above the model's.",
    "Compared the capped time with the model for ℓ = 40 to 50.",
)
def _long_blocks(evidence: Evidence) -> Finding:
    return _over("ell", _model_error(_by_ell(evidence)) < 0, 39, 51)


@CLAIMS.add(
    "Section 5.5", "At ℓ = 10 and η = 0.3, the model is good for n > 40.", _GOOD_MODEL_MEANS
)
def _model_over_n(evidence: Evidence) -> Finding:
    return _over("n", _model_is_good(_by_n(evidence)), 40, np.inf)


@CLAIMS.add(
    "Section 5.5",
    "On smaller rings, the true time is above the model's.",
    "Compared the capped time with the model for n = 21 to 39.",
)
def _small_rings(evidence: Evidence) -> Finding:
    return _over("n", _model_error(_by_n(evidence)) < 0, 20, 40)


@CLAIMS.add(
    "Sections 5.5 and 6.1",
    "At density 0.2 and η = 0.3, the ring size does not matter to the model from n = 50 on.",
    _GOOD_MODEL_MEANS,
)
def _model_at_one_density(evidence: Evidence) -> Finding:
    sweep = evidence.sweep("time_by_n_at_density", "block", 900, "n", eta=0.3, density=0.2)
    return _over("n", _model_is_good(sweep), 49, np.inf)


@CLAIMS.add(
    "Section 6.2",
    "The model also describes random rings reasonably well.",
    '"Reasonably" means within 25% of the capped time\'s 95% interval, at n = 51 and η = 0.3.',
)
def _random_rings(evidence: Evidence) -> Finding:
    sweep = evidence.sweep("quality_map", "density", 400, "ell", n=51, eta=0.3)
    minority = _between(sweep, "ell", 0, 26)
    time, model = minority["capped_time"], minority["model_time"]
    is_near = abs(model - time) <= 0.25 * time + Z_95 * minority["capped_time_se"]
    ratio = (model / time).max().item() if minority.sizes["ell"] else np.nan
    return across(
        "ℓ", minority["ell"], is_near, f"The model's time is up to {ratio:.1f} times the true time."
    )
