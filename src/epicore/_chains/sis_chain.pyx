"""Runs of the SIS chain, which never spend time on an idle step.

Where the count seldom moves, the idle steps before a move are one geometric draw. Elsewhere the
steps go in blocks of 256: a random mask marks those that may move, with a probability that bounds
that of a move anywhere within reach, and only the marked steps are tried.

A try compares a uniform number with the chances of a fall and of a move. Its first ten bits nearly
always settle that, even if the count is off by a few. So four tries go side by side in the 16-bit
lanes of a word, and are taken singly, with more bits if need be, when one is close or the chain is
small.
"""

from libc.math cimport fabs
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libc.string cimport memcpy, memset

from epicore cimport random, status
from epicore._base.kernel cimport Kernel

import numpy as np


cdef enum:
    WORDS = 4
    BLOCK = 64 * WORDS
    LEVEL_BITS = 4  # The probability of a mark is a whole level over 2**LEVEL_BITS.
    LEVELS = 1 << LEVEL_BITS
    CELLS = 1 << 10  # the values of the first bits of a try
    UNIT = LEVELS * CELLS  # a probability of 1 within a lane
    WINDOW = 1024  # Limits are kept for so many counts, each at its remainder.
    FEWEST_FOR_LANES = 64  # In a smaller chain, too many tries are close to a chance.

cdef double QUIET = 1.0 / 32  # Where a move is less likely, idle steps are drawn as a geometric.

cdef extern from *:
    const uint64_t ONES "UINT64_C(0x0001000100010001)"
    const uint64_t RAMP "UINT64_C(0x0003000200010000)"  # the moves that may precede each lane


# Added to the highest and to the lowest values that a word of tries may have, these set the top bit
# of each lane that may be, and that surely is, no less than a chance.
ctypedef struct limits_t:
    uint64_t maybe, surely


cdef inline limits_t limits_of(double chance, double slope) noexcept nogil:
    """Return the limits of a chance that changes by at most `slope` with each move."""
    cdef uint64_t centre = ((1 << 15) - <int64_t>(chance * UNIT)) * ONES
    cdef uint64_t margin = (<int64_t>(slope * UNIT) + 1) * RAMP
    return limits_t(centre + margin, centre - margin - ONES)


cdef inline int count_bits(uint64_t x) noexcept nogil:
    x -= (x >> 1) & 0x5555555555555555ULL
    x = (x & 0x3333333333333333ULL) + ((x >> 2) & 0x3333333333333333ULL)
    return <int>((((x + (x >> 4)) & 0x0F0F0F0F0F0F0F0FULL) * 0x0101010101010101ULL) >> 56)


cdef inline uint64_t draw_marks(random.rng_t *rng, uint64_t level) noexcept nogil:
    """Compare 64 random numbers below LEVELS with `level`, a binary digit at a time."""
    cdef uint64_t word, marks = 0
    cdef int digit
    for digit in range(LEVEL_BITS):
        word = random.bits(rng)
        marks = marks | word if level >> digit & 1 else marks & word
    return marks | (0 - (level >> LEVEL_BITS))


cdef class SISChainKernel(Kernel):
    """Fills "counts" (steps, S and I) and "incidence" (steps - 1, infections and recoveries)."""

    cdef int64_t size, initial
    cdef double p, q, share, busiest
    cdef const int64_t[::1] steps
    cdef int64_t[:, :, ::1] counts, incidence

    cdef int64_t origin  # the least count in these tables
    cdef limits_t[WINDOW] falls, moves
    cdef int32_t[WINDOW] fall_cuts, move_cuts  # the chances in UNITs, rounded down
    cdef uint8_t[WINDOW] levels  # 0 where it is quiet

    cdef int64_t infected, now, recorded_events
    cdef bint waiting  # whether step now + 1 is known to move
    cdef Py_ssize_t column
    cdef bint side_by_side
    cdef uint64_t word  # the first bits of the next tries
    cdef int lanes  # how many of them are left

    def __init__(self, int64_t size, double p, double q, int64_t initial, steps):
        self.size, self.p, self.q, self.initial, self.steps = size, p, q, initial, steps
        self.share = 1.0 / size
        self.busiest = size * (p + q) / (2 * q) if q > p else size
        self.origin = -2 * WINDOW
        self.side_by_side = size >= FEWEST_FOR_LANES

    def bind(self, outputs):
        self.counts, self.incidence = outputs["counts"], outputs["incidence"]

    cdef int start(self) noexcept nogil:
        self.infected, self.now, self.column, self.waiting = self.initial, 0, 0, False
        return status.DONE

    cdef int resume(self) noexcept nogil:
        cdef int64_t last = self.steps[self.steps.shape[0] - 1]
        cdef double move
        while self.column < self.steps.shape[0] and self.budget > 0:
            self.budget -= 1
            if self.steps[self.column] <= self.now:
                self.record()
                continue
            move = self.move_chance(self.infected)
            if self.waiting:
                self.jump(-1 if random.uniform(&self.rng) * move < self.fall_chance(self.infected)
                          else 1)
            elif move < QUIET:
                self.now += min(random.geometric(&self.rng, move), last - self.now)
                self.waiting = True
            elif not self.covers(self.infected):
                self.tabulate()
            elif self.side_by_side and self.steps[self.column] >= self.now + BLOCK:
                self.stride(min(self.steps[self.column] - self.now, 4 * self.budget + BLOCK))
            else:
                self.block()
        self.time = self.now
        return status.PAUSED if self.column < self.steps.shape[0] else status.DONE

    cdef inline double fall_chance(self, double k) noexcept nogil:
        return k * self.share * self.p

    cdef inline double move_chance(self, double k) noexcept nogil:
        return k * self.share * (self.p + self.q * ((self.size - k) * self.share))

    cdef void jump(self, int change) noexcept nogil:
        """Make the move that was waited for."""
        self.infected += change
        self.events += 1
        self.now += 1
        self.waiting = False

    cdef inline bint covers(self, int64_t k) noexcept nogil:
        """Return whether the tables hold every count within a block of k."""
        return BLOCK <= k - self.origin < WINDOW - BLOCK

    cdef void tabulate(self) noexcept nogil:
        """Centre the tables on the present count, keeping the entries that they have."""
        cdef int64_t i, k, before = self.origin
        cdef double move, bound, slope
        self.origin = self.infected - WINDOW // 2
        for k in range(max(self.origin, 0), min(self.origin + WINDOW, self.size + 1)):
            if before <= k < before + WINDOW:
                continue
            i, move = k & (WINDOW - 1), self.move_chance(k)
            slope = fabs(self.p + self.q - 2 * self.q * k * self.share) + 3 * self.q * self.share
            self.falls[i] = limits_of(self.fall_chance(k), self.p * self.share)
            self.moves[i] = limits_of(move, slope * self.share)
            self.fall_cuts[i] = <int32_t>(self.fall_chance(k) * UNIT)
            self.move_cuts[i] = <int32_t>(move * UNIT)
            # The chance of a move is concave, and greatest at `busiest`.
            bound = self.move_chance(min(max(self.busiest, <double>k - BLOCK), <double>k + BLOCK))
            self.levels[i] = 0 if move < QUIET else min(<int>(bound * LEVELS) + 1, <int>LEVELS)
        self.budget -= WINDOW

    cdef void block(self) noexcept nogil:
        """Take BLOCK steps. The draws are the same whichever of them are recorded."""
        cdef uint64_t level = self.levels[self.infected & (WINDOW - 1)]
        cdef uint64_t[WORDS] marks
        cdef int w, due, untried = 0  # marks before this word, less those tried
        for w in range(WORDS):
            marks[w] = draw_marks(&self.rng, level)
        self.lanes = 0
        self.budget -= BLOCK
        for w in range(WORDS):
            while self.steps[self.column] < self.now + 64:
                due = count_bits(marks[w] & ((1ULL << (self.steps[self.column] - self.now)) - 1))
                self.walk(untried + due, level)
                untried = -due
                self.record()
                if self.column == self.steps.shape[0]:
                    return
            untried += count_bits(marks[w])
            self.now += 64
        self.walk(untried, level)

    cdef void walk(self, int tries, uint64_t level) noexcept nogil:
        """Try so many marked steps, one at a time."""
        cdef int64_t k = self.infected, events = 0, low, to_fall, to_move, falls, moves
        cdef uint64_t word = self.word
        cdef int lanes = self.lanes
        cdef double x
        for _ in range(tries):
            if lanes == 0:
                word, lanes = random.bits(&self.rng), 4
            low = (word & (CELLS - 1)) * level
            word >>= 16
            lanes -= 1
            to_fall = self.fall_cuts[k & (WINDOW - 1)] - low
            to_move = self.move_cuts[k & (WINDOW - 1)] - low
            falls, moves = to_fall >= 0, to_move >= 0
            if <uint64_t>to_fall < level or <uint64_t>to_move < level:  # A chance is in the cell.
                x = (low + random.uniform(&self.rng) * <int64_t>level) / UNIT
                falls, moves = x < self.fall_chance(k), x < self.move_chance(k)
            k += moves - 2 * falls
            events += moves
        self.infected, self.word, self.lanes = k, word, lanes
        self.events += events

    cdef void stride(self, int64_t steps) noexcept nogil:
        """Do as `block` does, four tries at a time, for up to so many steps without a record."""
        cdef random.rng_t rng = self.rng
        cdef int64_t i, k = self.infected, events = 0, done = 0
        cdef uint64_t level, word, low, high, no_fall, no_move, close, tally, used
        cdef int tries
        while done + BLOCK <= steps and self.covers(k) and self.levels[k & (WINDOW - 1)]:
            level, used, tries = self.levels[k & (WINDOW - 1)], ONES, 0
            for _ in range(WORDS):
                tries += count_bits(draw_marks(&rng, level))
            while tries > 0:
                if tries < 4:
                    used >>= 16 * (4 - tries)
                i, word = k & (WINDOW - 1), random.bits(&rng)
                low = (word & ((CELLS - 1) * ONES)) * level
                high = low + level * ONES
                no_fall, no_move = low + self.falls[i].surely, low + self.moves[i].surely
                close = no_fall ^ (high + self.falls[i].maybe)
                close |= no_move ^ (high + self.moves[i].maybe)
                if close >> 15 & used:
                    self.rng, self.infected, self.word, self.lanes = rng, k, word, 4
                    SISChainKernel.walk(self, min(tries, 4), level)
                    rng, k = self.rng, self.infected
                else:  # The product sums the lanes: moves in the low byte, falls in the high one.
                    tally = ((~no_move >> 15 & used) | (~no_fall >> 7 & used << 8)) * ONES >> 48
                    k += <int64_t>(tally & 255) - 2 * <int64_t>(tally >> 8)
                    events += <int64_t>(tally & 255)
                tries -= 4
            done += BLOCK
        self.rng, self.infected = rng, k
        self.events += events
        self.now += done
        self.budget -= done // 4

    cdef void record(self) noexcept nogil:
        cdef Py_ssize_t row = self.row, column = self.column
        cdef int64_t events, change
        self.counts[row, column, 0] = self.size - self.infected
        self.counts[row, column, 1] = self.infected
        if column:
            events = self.events - self.recorded_events
            change = self.infected - self.counts[row, column - 1, 1]
            self.incidence[row, column - 1, 0] = (events + change) // 2
            self.incidence[row, column - 1, 1] = (events - change) // 2
        self.recorded_events = self.events
        self.column += 1


cdef class IndividualsKernel(SISChainKernel):
    """Also fills "infected" (steps, people). The first `initial` of `order` start infected.

    Given the counts, whoever moves is uniform among those who can. That choice has a stream of its
    own, so the counts are those of the plain kernel.
    """

    cdef const int32_t[::1] order
    cdef bint shuffled
    cdef int32_t[::1] people  # the infected, then the susceptible
    cdef uint8_t[::1] state
    cdef uint8_t[:, :, ::1] states
    cdef random.rng_t chooser

    def __init__(self, size, p, q, initial, steps, order, bint shuffled):
        super().__init__(size, p, q, initial, steps)
        self.order, self.shuffled, self.side_by_side = order, shuffled, False
        self.people, self.state = np.empty(size, np.int32), np.empty(size, np.uint8)

    def bind(self, outputs):
        super().bind(outputs)
        self.states = outputs["infected"].view(np.uint8)

    cdef int start(self) noexcept nogil:
        cdef int64_t k
        random.seed(&self.chooser, self.key, (1ULL << 61) + self.first + self.row)
        memcpy(&self.people[0], &self.order[0], self.size * sizeof(int32_t))
        memset(&self.state[0], 0, self.size)
        for k in range(self.initial):
            self.flip(k, k, self.size - k if self.shuffled else 1)
        self.budget -= self.size
        return SISChainKernel.start(self)

    cdef void flip(self, int64_t border, int64_t first, int64_t choices) noexcept nogil:
        """Change the state of one of so many people from `first`, and move them to `border`."""
        cdef int64_t chosen = first + <int64_t>random.below(&self.chooser, choices)
        self.people[border], self.people[chosen] = self.people[chosen], self.people[border]
        self.state[self.people[border]] ^= 1

    cdef void follow(self, int64_t before) noexcept nogil:
        """Choose who made the count change from `before`, if it did."""
        if self.infected > before:
            self.flip(before, before, self.size - before)
        elif self.infected < before:
            self.flip(before - 1, 0, before)

    cdef void jump(self, int change) noexcept nogil:
        SISChainKernel.jump(self, change)
        self.follow(self.infected - change)

    cdef void walk(self, int tries, uint64_t level) noexcept nogil:
        cdef int64_t before
        for _ in range(tries):
            before = self.infected
            SISChainKernel.walk(self, 1, level)
            self.follow(before)

    cdef void record(self) noexcept nogil:
        memcpy(&self.states[self.row, self.column, 0], &self.state[0], self.size)
        self.budget -= self.size // 16
        SISChainKernel.record(self)
