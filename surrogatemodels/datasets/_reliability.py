"""Data and simulators for the reliability family."""

__all__: list[str] = []
