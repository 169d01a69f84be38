"""Measures of how good a surrogate is."""

__all__: list[str] = []
