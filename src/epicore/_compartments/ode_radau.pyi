from typing import Any

from epicore._compartments.ode_jacobian import Jacobian
from epicore._compartments.ode_stepper import Stepper

STAGES: int
SHIFTS: int

class Radau(Stepper):
    def __init__(self, jacobian: Jacobian, *args: Any) -> None: ...
