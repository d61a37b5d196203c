"""Every name in a dataset, with its meaning."""

from tmr.automaton.observation import OBSERVABLES
from tmr.automaton.settings import number_settings

COORDINATES = {
    "rule": "rule",
    "eta": "probability η of the majority rule",
    **{name: setting.meaning for name, setting in number_settings().items()},
    "ell": "number ℓ of ones at the start",
    "density": "density of ones at the start",
    "n": "ring size n",
    "side": "side of the square",
    "max_steps": "step limit",
    "quantile": "share of the correct runs",
    "time": "time in steps",
    "bin": "bin of the classification time",
    "bin_start": "first classification time of the bin",
    "bin_stop": "first classification time after the bin",
}

# What `observe` measures. Each has a standard error and an exact value.
OBSERVED = {name: observable.meaning for name, observable in OBSERVABLES.items()}
# The observables whose change over a window is measured, each with the name of that variable.
DRIFTS = {name: f"{name}_drift" for name in ("mean_density", "abs_magnetization", "kink_density")}


def _observed_variables() -> dict[str, str]:
    """Return the meaning of each observable, of its standard error and of its drift."""
    meanings = {}
    for name, meaning in OBSERVED.items():
        meanings[name] = meaning
        meanings[f"{name}_se"] = f"standard error of the {meaning}"
    for name, drift in DRIFTS.items():
        meanings[drift] = (
            f"change of the {OBSERVED[name]} between the window's halves, in standard errors"
        )
    return meanings


VARIABLES = {
    "samples": "number of runs",
    "correct": "runs that reached the uniform state of their majority",
    "wrong": "runs that reached the other uniform state",
    "undecided": "runs that reached neither within the step limit",
    "quality": "classification quality",
    "quality_low": "lower end of the quality's 95% Wilson interval",
    "quality_high": "upper end of the quality's 95% Wilson interval",
    "mean_time": "mean classification time of the correct runs",
    "mean_time_se": "standard error of the mean classification time",
    "capped_time": "mean classification time, with failed runs at the step limit",
    "capped_time_se": "standard error of the capped time",
    "model_time": "classification time in the random-walk model",
    "exact_quality": "exact classification quality",
    "exact_capped_time": "exact capped time",
    "exact_mean_time": "exact mean classification time of the correct runs",
    "histogram": "correct runs by classification time",
    "exact_histogram": "exact probability of a correct run, by classification time",
    "wrong_time": "mean end time of the wrong runs",
    "wrong_time_se": "standard error of the wrong runs' mean end time",
    "time_quantile": "time by which a share of the correct runs has ended",
    "memory_time": "memory time: all steps made, over the runs lost",
    "memory_time_low": "lower end of the memory time's 95% interval",
    "memory_time_high": "upper end of the memory time's 95% interval",
    "exact_wrong": "exact probability of a wrong run",
    "exact_undecided": "exact probability of an undecided run",
    "exact_wrong_time": "exact mean end time of the wrong runs",
    **_observed_variables(),
    "exact_memory_time": "exact memory time",
    **{f"exact_{name}": f"exact {meaning}" for name, meaning in OBSERVED.items()},
}

REALIZATION = "realization"  # the last dimension of the variables `…_each`

# The estimates that a sweep with `realizations` also has for each of them.
_KEPT_FOR_EACH = (
    "samples",
    "correct",
    "wrong",
    "undecided",
    "quality",
    "mean_time",
    "capped_time",
    "histogram",
    "wrong_time",
    "time_quantile",
    "memory_time",
    *OBSERVED,
)
EACH = {name: f"{name}_each" for name in _KEPT_FOR_EACH}

# A sweep with `realizations` has these besides, and other meanings for the first two.
REALIZATION_VARIABLES = {
    "quality_low": "lower end of the quality's 95% interval",
    "quality_high": "upper end of the quality's 95% interval",
    "realizations": "number of realizations",
    "independent_runs": "number of runs that count as independent",
    "quality_se": "standard error of the quality",
    "wrong_se": "standard error of the number of wrong runs",
    "undecided_se": "standard error of the number of undecided runs",
    "histogram_se": "standard error of the correct runs by classification time",
    **{each: f"{VARIABLES[name]}, in each realization" for name, each in EACH.items()},
}

# A search has these besides.
SEARCH_NAMES = {
    "rank": "place in the search's ranking",
    "hex": "the rule's table, with the output for 00…0 as the leftmost bit",
    "stage": "stage of the search",
    "runs_spent": "runs spent on searching, up to the end of the stage",
    "best_quality": "quality that some rule has been shown to reach, by the search's own runs",
}

# A rule's parameter becomes a dimension and a keyword argument, so it cannot have these names.
# The list never grows: a user's parameter keeps its name, even if a later key or variable has it.
RESERVED_NAMES = frozenset(
    """rule initial parameters ell density n max_steps histogram samples precision exact seed client
    start steps bin bin_start bin_stop correct wrong undecided quality quality_low quality_high
    mean_time mean_time_se capped_time capped_time_se model_time exact_quality exact_capped_time
    exact_mean_time exact_histogram model_error quality_z capped_time_z published_quality
    """.split()  # noqa: SIM905
)

# Nor can a name in arithmetic have one of these. This list never grows either.
RESERVED_IN_ARITHMETIC = RESERVED_NAMES | frozenset(
    """noise bias alpha side quantile wrong_time wrong_time_se
    time_quantile memory_time memory_time_low memory_time_high exact_wrong exact_undecided
    exact_wrong_time results repeat repeats
    """.split()  # noqa: SIM905
)
