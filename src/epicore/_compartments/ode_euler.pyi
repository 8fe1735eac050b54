from epicore._compartments.ode_stepper import Stepper

class Euler(Stepper):
    grid_start: float
    overdrawn: int
