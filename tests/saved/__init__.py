"""Results saved in each format, which every later release must open. Never replace a file here."""

from pathlib import Path

FOLDER = Path(__file__).parent


def numbers(results):
    """Return what the results must still say after loading."""
    frame = results.summary_frame()
    facts = {"class": type(results).__name__, "nobs": results.nobs, "cov_type": results.cov_type}
    return facts | {"names": list(frame.index), "values": frame.to_numpy().tolist()}
