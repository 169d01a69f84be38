import subprocess
import sys

from tests.benchmarks import Comparison, best_time


def import_time():
    def seconds(module):
        return best_time(
            lambda: subprocess.run([sys.executable, "-c", f"import {module}"], check=True)
        )[0]

    yield Comparison(
        "`import surrogatemodels`",
        "`import statsmodels.api`",
        seconds("surrogatemodels"),
        seconds("statsmodels.api"),
        1 / 1.2,
    )


COMPARISONS = {"import": import_time}
