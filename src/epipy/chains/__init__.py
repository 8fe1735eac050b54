"""chains."""

__all__: list[str] = []
