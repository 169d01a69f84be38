"""Semi-competing risks: a true event that censors the surrogate."""

__all__: list[str] = []
