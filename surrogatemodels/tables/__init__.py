"""Stratified 2x2 tables."""

__all__: list[str] = []
