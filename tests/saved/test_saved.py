import json
import subprocess
import sys

import pytest
from numpy.testing import assert_allclose

import surrogatemodels as sg
from surrogatemodels.base.model import Model
from tests.saved import FOLDER, numbers

FILES = sorted(FOLDER.glob("format-*/*.pickle"))


@pytest.mark.filterwarnings("ignore::surrogatemodels.ResamplingWarning")
@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_saved_results_open_whole(path):
    results = sg.Results.load(path)
    found, expected = numbers(results), json.loads(path.with_suffix(".json").read_text())
    assert_allclose(found.pop("values"), expected.pop("values"), rtol=1e-8)
    assert found == expected
    assert "Method:" in str(results.summary())
    if path.stem.endswith("whole"):
        assert (results.bootstrap(5, rng=0).bse > 0).all()


def test_a_new_process_opens_results_of_every_model():
    script = "import pickle, sys\nfor p in sys.argv[1:]: print(pickle.load(open(p, 'rb')).model)"
    output = subprocess.check_output(
        [sys.executable, "-c", script, *FILES], cwd=FOLDER.parents[1], text=True
    )
    models = [m for m in vars(sg).values() if isinstance(m, type) and issubclass(m, Model)]
    assert len(models) >= 9
    for model in models:
        assert f"<{model.__name__}:" in output
