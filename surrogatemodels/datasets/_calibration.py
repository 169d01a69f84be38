"""Data and simulators for the calibration family."""

__all__: list[str] = []
