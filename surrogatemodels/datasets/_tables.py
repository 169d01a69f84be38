"""Data and simulators for the tables family."""

__all__: list[str] = []
