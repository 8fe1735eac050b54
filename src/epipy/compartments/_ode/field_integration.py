"""Integration of a field across the segments of its timeline, by SciPy's solvers or by Euler."""

from __future__ import annotations

import functools
import math
import warnings
from collections.abc import Mapping

import numpy as np

from epicore._compartments.interventions import Interventions
from epipy._utils import LSODA_LOCK, Floats, SimulationError, require_memory
from epipy.compartments._actions import action_tables
from epipy.compartments._ode.field import Field
from epipy.compartments._ode.problem import Tolerance

#: Up to this many unknowns LSODA is used, whose Jacobian is dense.
DENSE_LIMIT = 600

#: The most steps between two output times.
_MOST_STEPS = 1_000_000


def integrate(
    field: Field,
    start: Floats,
    times: Floats,
    method: Tolerance | float,
    constants: Mapping[str, float] | None = None,
) -> Floats:
    """Return the unknowns at `times`, from `start`; a `method` that is a number is Euler's step."""
    require_memory(32 * len(times) * start.size, "the solution", "ask for fewer output times")
    edges, unknowns = field.timeline.edges, start.astype(np.float64)
    path = np.empty((len(times), start.size))
    first = np.searchsorted(times, edges)
    for k, opens in enumerate(edges):
        for action in field.timeline.actions_at(k):
            Interventions(**action_tables(field.system)).apply_mean(action, field.state(unknowns))
        if k + 1 == len(edges):
            break
        field.enter(opens, constants)
        elapsed = np.append(times[first[k] : first[k + 1]], edges[k + 1]) - opens
        part = advance(field, unknowns, elapsed, method, phase=opens - times[0])
        path[first[k] : first[k + 1]], unknowns = part[:-1], part[-1]
    path[-1] = unknowns
    return path


def advance(
    field: Field,
    unknowns: Floats,
    elapsed: Floats,
    method: Tolerance | float,
    phase: float = 0,
    calm: bool = False,
) -> Floats:
    """Return the unknowns at times within the open segment, counted from its start.

    A `calm` solution is known to move far more slowly than its rates, which suits implicit steps.
    """
    try:
        with np.errstate(all="ignore"):
            if not isinstance(method, Tolerance):
                return _euler(field, unknowns, elapsed, method, phase)
            return _adaptive(field, unknowns, elapsed, method, calm)
    except FloatingPointError:
        system, (time, state, rates) = field.system, field.last_call()
        cause = "the solution grows without bound"
        if not np.isfinite(rates).all() and state.max() < 1e150:
            j, place = np.argwhere(~np.isfinite(rates))[0]
            what = f"{system.transitions[j]!r}{system.where(place)}"
            cause = f"the rate of {what} is {rates[j, place]:g}; rates must be finite"
        raise SimulationError(f"at time {time:.10g}, {cause}") from None


def _adaptive(
    field: Field, unknowns: Floats, elapsed: Floats, tolerance: Tolerance, calm: bool
) -> Floats:
    """Choose a solver, and an absolute tolerance for each unknown.

    When the next wave comes depends on how deep the trough was, so whatever can reproduce is
    followed to a relative error, down to where the solver's own arithmetic would underflow.
    """
    slope = field.slope(0.0, unknowns)
    if elapsed[-1] <= max(1e-100, 1e-13 * abs(field.opened)):  # The instant of a jump.
        return unknowns + elapsed[:, None] * slope
    solve, floor = _lsoda, 1e-200
    if field.system.places is not None and (calm or unknowns.size > DENSE_LIMIT):
        solve, floor = functools.partial(_sparse, calm=calm), 1e-130  # It squares its errors.
    # No step is short enough to take something from 0 across a jump with a finer tolerance.
    coarse = 1e-12 * np.abs(field.state(unknowns)).sum() * field.jumps
    loose = np.maximum(np.full(unknowns.size, tolerance.absolute), coarse)

    def following(rows: np.ndarray) -> Tolerance:
        absolute = loose.copy()
        absolute[rows] = floor
        return tolerance._replace(absolute=absolute)

    # Those that are only now being filled get a moment to leave 0 first.
    rows, falling = field.reproducing, (slope < 0) & (unknowns > 0)
    moment = 1 / np.max(-slope[falling] / unknowns[falling], initial=2 / elapsed[-1])
    settled = rows[1e20 * unknowns[rows] > np.maximum(slope[rows] * moment, 0)]
    try:
        if len(settled) == len(rows):
            return solve(field, unknowns, 0.0, elapsed, following(rows))
        early = elapsed <= moment * (1 + 1e-9)
        moment = np.max(elapsed[early], initial=moment)
        *head, middle = solve(
            field, unknowns, 0.0, np.append(elapsed[early], moment), following(settled)
        )
        tail = solve(field, middle, moment, elapsed[~early], following(rows[middle[rows] > 0]))
        return np.array([*head, *tail])
    except SimulationError:
        if not field.jumps:
            raise
        return solve(field, unknowns, 0.0, elapsed, following(rows[:0]))


def _gave_up(field: Field) -> SimulationError:
    return SimulationError(
        f"at time {field.last_call()[0]:.10g}, the ODE solver could not go on; the solution may "
        "grow without bound there, or a rate may jump back and forth with the state"
    )


def _lsoda(
    field: Field, unknowns: Floats, start: float, elapsed: Floats, tolerance: Tolerance
) -> Floats:
    from scipy.integrate import ODEintWarning, odeint

    require_memory(8 * unknowns.size**2, "the solver's Jacobian", "use fewer compartments")
    with LSODA_LOCK, warnings.catch_warnings():
        warnings.simplefilter("ignore", ODEintWarning)
        path, report = odeint(
            field.slope,
            unknowns,
            np.append(start, elapsed),
            rtol=tolerance.relative,
            atol=tolerance.absolute,
            tcrit=np.full(len(elapsed) + 1, elapsed[-1]),
            mxstep=_MOST_STEPS,
            tfirst=True,
            full_output=True,
        )
    if "successful" not in report["message"] or not np.isfinite(path).all():
        raise _gave_up(field)
    return path[1:]


def _sparse(
    field: Field, unknowns: Floats, start: float, elapsed: Floats, tolerance: Tolerance, calm: bool
) -> Floats:
    """Step with no dense matrix: explicitly, until stiffness makes factorising the cheaper way.

    The implicit method is Radau's, because one-way travel has eigenvalues near the imaginary axis,
    where BDF is unstable.
    """
    from scipy import sparse
    from scipy.integrate import DOP853, Radau

    from epipy._utils.linalg import factorises_cheaply

    def jacobian(t: float, y: Floats) -> sparse.csc_array:
        matrix = field.jacobian(t, y)
        if y.size > field.size:  # The rows after the state count firings, and do not feed back.
            matrix = sparse.vstack([matrix, field.finite_rate_jacobian(t, y)], format="csr")
        return sparse.csc_array(
            sparse.hstack([matrix, sparse.csr_array((y.size, y.size - field.size))])
        )

    def stiff(t: float, y: Floats) -> bool:
        matrix = field.jacobian(t, y)
        fastest = np.abs(matrix.diagonal()).max()
        steps = fastest * (elapsed[-1] - t)
        held_back = fastest * (solver.step_size or np.inf) > 1
        return held_back and steps > 5000 and (steps > 1e6 or factorises_cheaply(matrix))

    options: dict = {"rtol": tolerance.relative, "atol": tolerance.absolute}
    solver: Radau | DOP853 = DOP853(field.slope, start, unknowns, elapsed[-1], **options)
    if calm and stiff(start, unknowns):
        first = (elapsed[-1] - start) / 30
        solver = Radau(
            field.slope, start, unknowns, elapsed[-1], jac=jacobian, first_step=first, **options
        )
    path, done, steps = np.empty((len(elapsed), unknowns.size)), 0, 0
    while done < len(elapsed):
        steps += 1
        if solver.step() or steps > _MOST_STEPS:
            raise _gave_up(field)
        reached = int(np.searchsorted(elapsed, solver.t, side="right"))
        if reached > done:
            path[done:reached] = solver.dense_output()(elapsed[done:reached]).T
            done = reached
        if steps % 100 == 0 and isinstance(solver, DOP853) and stiff(solver.t, solver.y):
            solver = Radau(field.slope, solver.t, solver.y, elapsed[-1], jac=jacobian, **options)
    return path


def _euler(field: Field, unknowns: Floats, elapsed: Floats, step: float, phase: float) -> Floats:
    """Take steps on a grid that began `phase` before this segment, with straight lines between."""
    path, done, t = np.empty((len(elapsed), unknowns.size)), 0, 0.0
    k = math.floor(phase / step + 1e-9)
    while done < len(elapsed):
        k += 1
        slope, until = field.slope(t, unknowns), min(k * step - phase, elapsed[-1])
        while done < len(elapsed) and elapsed[done] <= until:
            path[done] = unknowns + (elapsed[done] - t) * slope
            done += 1
        unknowns, t = unknowns + (until - t) * slope, until
    return path
