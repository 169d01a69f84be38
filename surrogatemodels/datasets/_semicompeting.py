"""Data and simulators for the semicompeting family."""

__all__: list[str] = []
