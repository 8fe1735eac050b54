"""infection_age."""

__all__: list[str] = []
