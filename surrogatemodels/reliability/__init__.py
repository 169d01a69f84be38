"""Stress-strength reliability."""

__all__: list[str] = []
