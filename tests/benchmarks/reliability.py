"""Growth of the stress-strength models, from formula to interval."""

import surrogatemodels as sg
from tests.benchmarks import Growth


def pairs(n_endpoints, terms, *, n_resamples=0):
    def prepare(size):
        data = sg.datasets.simulate_stress_strength(size, delta=[1] * n_endpoints, slope=0.5, rng=0)
        y, x = (" + ".join(data.filter(like=role)) for role in ("strength", "stress"))

        def work():
            results = sg.StressStrength.from_formula(f"{y} ~ {terms}", data, stress=x).fit()
            if n_resamples:
                results = results.bootstrap(n_resamples, rng=0, progress=False)
            return results.reliability_conf_int()

        return work

    return prepare


def series(dynamics):
    def prepare(size):
        data = sg.datasets.simulate_dynamic_stress_strength(size, dynamics=dynamics, slope=1, rng=0)
        future = data[["covariate"]].head(10)

        def work():
            model = sg.DynamicStressStrength.from_formula(
                "strength ~ covariate",
                data,
                stress="stress",
                order=2,
                dynamics=dynamics,
                time="time",
            )
            return model.fit().forecast(10, future)

        return work

    return prepare


GROWTH = {
    "reliability-pairs": Growth("`StressStrength`, a covariate", 10_000, pairs(1, "covariate")),
    "reliability-endpoints": Growth("`StressStrength`, 4 endpoints", 10_000, pairs(4, "1")),
    "reliability-bootstrap": Growth(
        "`StressStrength`, 1,000 resamples", 1000, pairs(1, "covariate", n_resamples=1000)
    ),
    "reliability-lags": Growth("`DynamicStressStrength`, lags", 10_000, series("lags")),
    "reliability-errors": Growth("`DynamicStressStrength`, AR errors", 10_000, series("errors")),
}
