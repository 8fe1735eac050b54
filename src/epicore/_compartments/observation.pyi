from typing import Any

from epicore._compartments.particles import Particles

NOISES: tuple[str, ...]

class Observation:
    def __init__(self, particles: Particles, **tables: Any) -> None: ...
    @property
    def column(self) -> int: ...
    @property
    def mean(self) -> float: ...
    @property
    def setting(self) -> float: ...
