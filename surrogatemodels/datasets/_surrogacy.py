"""Data and simulators for the surrogacy family."""

__all__: list[str] = []
