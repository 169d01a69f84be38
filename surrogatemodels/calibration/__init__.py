"""Matched studies whose biomarker came from different laboratories."""

__all__: list[str] = []
