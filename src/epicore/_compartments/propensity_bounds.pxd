# What runs at every event is inline here, so that the loop over events can take it in.

from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t, uint8_t

from epicore._base.kernel cimport Kernel
from epicore._compartments.bytecode cimport instruction_t, program_t
from epicore._compartments.compiled_model cimport Plan
from epicore._compartments.coupling_bands cimport CouplingBands
from epicore._compartments.interventions cimport state_t
from epicore._containers.sum_tree cimport tree_set, tree_t


cdef extern from "_compartments/arithmetic.h" nogil:
    void run_arithmetic "epi_run_arithmetic"(const program_t *program, double *registers) noexcept


cdef extern from *:
    # A block's new weight is HEADROOM times its sum, and stays until the sum passes it or falls
    # below LOWEST_USE of it.
    const double HEADROOM "1.04"
    const double LOWEST_USE "0.92"


cdef enum:
    QUAD = 4  # Ceilings are added up four at a time, which shortens the chain of additions.
    MOST_IN_BLOCK = 16


# A row of the dependency graph: where its part of each table starts. The next row has the ends.
ctypedef struct update_t:
    int64_t need, addition, instruction, block, coupling


cdef class PropensityBounds(Kernel):
    cdef readonly Plan plan
    cdef double[:, ::1] memory
    cdef double *state  # (places, size)
    cdef Py_ssize_t size
    cdef double clock, end  # now, and of the segment

    cdef object tables  # keeps alive what the next pointers point to
    cdef const update_t *updates
    cdef const instruction_t *code
    cdef const int32_t *blocks
    cdef const int32_t *couplings
    cdef const int32_t *floors
    cdef const int32_t *ceilings
    cdef Py_ssize_t block_size, on_bands, on_anything

    # Block b of place p is leaf (p << block_bits) + b.
    cdef tree_t tree
    cdef double[::1] tree_memory
    cdef int block_bits
    cdef bint tree_changed

    cdef CouplingBands bands
    cdef bint coupled
    cdef const uint8_t[::1] in_rates

    # The places where the `doubt` register is not 0, and perhaps some where it is 0 again.
    cdef Py_ssize_t doubt, n_doubtful
    cdef int32_t[::1] doubtful
    cdef uint8_t[::1] listed

    cdef void follow_bands(self) noexcept nogil
    cdef void rebuild(self, bint tight) noexcept nogil
    cdef int true_rates(self, Py_ssize_t place) noexcept nogil
    cdef int check_triggers(self) noexcept nogil
    cdef int check_rates(self) noexcept nogil
    cdef int fail(self, int code, Py_ssize_t place, Py_ssize_t channel, double value) noexcept nogil
    cdef int fail_in_plan(self, int code) noexcept nogil


cdef inline size_t address(array) except? 0:
    return array.ctypes.data


cdef inline state_t all_places(PropensityBounds self) noexcept nogil:
    return state_t(self.state, 1, self.size)


cdef inline double *registers_of(PropensityBounds self, Py_ssize_t place) noexcept nogil:
    return self.state + place * self.size


cdef inline void recompute(
    PropensityBounds self, double *registers, const update_t *update
) noexcept nogil:
    cdef program_t program
    program.code = self.code + update.instruction
    program.length = update[1].instruction - update.instruction
    run_arithmetic(&program, registers)
    self.budget -= program.length >> 4


cdef inline void weigh(
    PropensityBounds self, const double *registers, const int32_t *ceilings, Py_ssize_t leaf
) noexcept nogil:
    """Move the weight of a block if it must; to infinity if a ceiling is negative."""
    cdef const int32_t *last = ceilings + self.block_size
    cdef double a, b, c, d, least = 0, total = 0, weight = self.tree.weights[0][leaf]
    while True:
        a, b = registers[ceilings[0]], registers[ceilings[1]]
        c, d = registers[ceilings[2]], registers[ceilings[3]]
        least = min(least, min(min(a, b), min(c, d)))
        total += (a + b) + (c + d)
        ceilings += QUAD
        if ceilings == last:
            break
    if least < 0 or not LOWEST_USE * weight <= total <= weight:
        tree_set(&self.tree, leaf, INFINITY if least < 0 else HEADROOM * total)
        self.tree_changed = True


cdef inline void refresh(PropensityBounds self, Py_ssize_t place, Py_ssize_t cause) noexcept nogil:
    """Recompute what a row of the dependency graph can change in a place."""
    cdef const update_t *update = self.updates + cause
    cdef double *registers = registers_of(self, place)
    cdef Py_ssize_t k, block
    recompute(self, registers, update)
    if self.block_bits == 0:
        weigh(self, registers, self.ceilings, place)
    else:
        for k in range(update.block, update[1].block):
            block = self.blocks[k]
            weigh(
                self,
                registers,
                self.ceilings + block * self.block_size,
                (place << self.block_bits) + block,
            )
    if self.coupled:
        for k in range(update.coupling, update[1].coupling):
            self.bands.spread(self.couplings[k], place)
    if self.doubt >= 0 and registers[self.doubt] != 0 and not self.listed[place]:
        self.listed[place] = True
        self.doubtful[self.n_doubtful] = place
        self.n_doubtful += 1
