"""The vector code, and the choice of its instruction set at run time."""

import os


cdef extern from "_simd/stepper.h" nogil:
    int epi_widest() noexcept
    const stepper_t *epi_stepper_for(int width) noexcept
    int epi_step_single(lanes_t *lanes, const stepper_t *stepper) noexcept


_WIDTHS = {"scalar": 1, "neon": 2, "avx2": 4, "avx512": 8}
_WIDEST = epi_widest()  # Once: in a virtual machine, asking the processor takes microseconds.


def instruction_set():
    """Return the vector instructions that simulations use now.

    They are the widest that the processor has and that the environment variable ``EPICORE_SIMD``
    allows. They change the speed, never the result.

    Returns
    -------
    {"scalar", "neon", "avx2", "avx512"}
    """
    width = choose_stepper().width
    return {value: name for name, value in _WIDTHS.items()}[width]


cdef const stepper_t *choose_stepper() except NULL:
    cap = os.environ.get("EPICORE_SIMD") or "avx512"
    if cap.lower() not in _WIDTHS:
        raise ValueError(f"EPICORE_SIMD must be scalar, neon, avx2 or avx512, not {cap!r}")
    return epi_stepper_for(min(_WIDTHS[cap.lower()], _WIDEST))


cdef int step_first_lane(const stepper_t *stepper, lanes_t *lanes) noexcept nogil:
    return epi_step_single(lanes, stepper)
