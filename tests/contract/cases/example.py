import numpy as np
import pandas as pd

from tests.contract import Case
from tests.example_model import LeastSquares


def data():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"arm": np.arange(83) % 2.0, "age": rng.normal(50, 10, 83)})
    return frame.assign(y=frame.arm + 0.1 * frame.age + rng.normal(size=83))


CASES = [
    Case(
        "LeastSquares",
        LeastSquares,
        data,
        "y ~ arm + age",
        from_arrays=lambda d: LeastSquares(d.y, np.column_stack([np.ones(len(d)), d.arm, d.age])),
        required="y",
        arm="arm",
        covariate="age",
    )
]
