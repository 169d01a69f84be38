"""Growth of both models of surrogacy, from the formula to the summary."""

import numpy as np

import surrogatemodels as sg
from surrogatemodels.base.warnings import quiet
from tests.benchmarks import Growth

BINARY = {"family": "binomial", "surrogate_family": "binomial"}


def single_trial(n_patients, **families):
    data = sg.datasets.simulate_multi_trial(1, n_patients, rng=0, **families)
    data["age"] = np.random.default_rng(1).normal(60, 10, n_patients)

    def work():
        model = sg.SingleTrialSurrogacy.from_formula(
            "true ~ arm + age", data, surrogate="surrogate", **families
        )
        return model.fit().summary()

    return work


def trial_level(n_trials, n_patients=200, n_resamples=0):
    data = sg.datasets.simulate_multi_trial(n_trials, n_patients, rng=0)

    def work():
        with quiet():
            results = sg.TrialLevelSurrogacy.from_formula(
                "true ~ arm", data, surrogate="surrogate", trial="trial"
            ).fit()
        if n_resamples:
            results = results.bootstrap(n_resamples, rng=0, progress=False)
        return results.summary()

    return work


GROWTH = {
    "single-trial": Growth("`SingleTrialSurrogacy`, continuous, patients", 5000, single_trial),
    "single-trial-binary": Growth(
        "`SingleTrialSurrogacy`, binary, patients", 5000, lambda n: single_trial(n, **BINARY)
    ),
    "trial-level": Growth("`TrialLevelSurrogacy`, trials of 200", 30, trial_level),
    "trial-level-patients": Growth(
        "`TrialLevelSurrogacy`, patients in each of 30 trials", 500, lambda n: trial_level(30, n)
    ),
    "trial-level-bootstrap": Growth(
        "`TrialLevelSurrogacy`, resamples of 30 trials",
        200,
        lambda n: trial_level(30, n_resamples=n),
    ),
}
