"""Exact runs of an epidemic in which infectivity and susceptibility depend on the age of infection.

The method is thinning (Lewis and Shedler 1979). Each infected person proposes contacts at their
highest rate, and keeps each with the ratio of their present rate to that. A contact picks a person
at random, and infects them with a probability equal to their susceptibility. All that follows an
infection is drawn with it and entered in the outputs at once, so only contacts wait in a queue.
"""

cimport cython
from libc.math cimport NAN
from libc.stdint cimport int32_t, int64_t

from epicore cimport random, status
from epicore._base.kernel cimport Kernel, prefetch
from epicore._containers cimport radix_queue
from epicore._containers.piecewise_linear cimport Lookup, locate, value
from epicore._infection_age.infection_profile cimport (
    BY_INFECTION,
    INFECTIOUS,
    LATENT,
    RECOVERED,
    InfectionProfile,
    case_t,
    exceeds,
)

import numpy as np


cdef enum:
    INFECTION, ONSET, RECOVERY, WANING  # the columns of "incidence"

cdef enum:
    AHEAD = 8  # Targets are drawn so many contacts early, to have their records in the cache.
    PROPOSALS = 64  # After so many are refused in a row, the source goes back in the queue.

cdef double WHOLE = 4294967296.0  # a susceptibility of 1, in the integers of the running total
cdef double MOST_PROPOSALS = 1e9  # expected of one case


cdef int64_t queue_bytes(int64_t population):
    return radix_queue.pages_for(population) * sizeof(radix_queue.page_t)


def workspace(int64_t population, int64_t times):
    """Return the most bytes that a kernel needs."""
    return queue_bytes(population) + 12 * population + 40 * times


@cython.final
cdef class Individuals:
    """The chosen people, and their outputs (times, chosen).

    The kernel numbers people as they are first infected, after those who start in R, I and E.
    `chosen` has such numbers. The susceptibles are alike, so the order in which they are infected
    is a uniform permutation. It has a stream of its own, and leaves the epidemic as it is.
    """

    cdef int32_t[::1] unshuffled, columns  # the column of each person in the outputs, or -1
    cdef const int64_t[::1] chosen
    cdef int64_t first_susceptible, shuffled
    cdef random.rng_t rng
    cdef int64_t[:, :, ::1] infections
    cdef double[:, :, ::1] last_infection, infectivity, susceptibility

    def __init__(self, chosen, initial):
        unshuffled = np.full(initial.sum(), -1, np.int32)
        unshuffled[chosen] = np.arange(len(chosen))
        self.chosen, self.unshuffled, self.columns = chosen, unshuffled, unshuffled.copy()
        self.first_susceptible = initial[1:].sum()

    def bind(self, outputs):
        self.infections, self.last_infection = outputs["infections"], outputs["last_infection"]
        self.infectivity = outputs["individual_infectivity"]
        self.susceptibility = outputs["individual_susceptibility"]

    cdef inline bint is_shuffled(self) noexcept nogil:
        return self.shuffled == self.columns.shape[0]

    cdef inline void shuffle_one(self) noexcept nogil:
        """Take one step of the inside-out Fisher-Yates shuffle of the susceptibles."""
        cdef int64_t person = self.shuffled, first = self.first_susceptible
        cdef int64_t other = first + <int64_t> random.below(&self.rng, person - first + 1)
        self.columns[person] = self.columns[other]
        self.columns[other] = self.unshuffled[person]
        self.shuffled += 1


@cython.final
cdef class InfectionAgeKernel(Kernel):
    """Fills "counts", "incidence", "force_of_infection" and "susceptibility".

    Parameters
    ----------
    profile
        Makes the `InfectionProfile`.
    beta
        The knots and values of the contact rate, over the time since the start.
    initial
        The number of people in S, I and R, or in S, E, I and R; under 2**31 in all.
    times
        The output times.
    gradual
        Whether people stay in R until they are infected again, or go to S as immunity ends.
    chosen
        The people to follow, if any; see `Individuals`.
    """

    cdef InfectionProfile profile
    cdef Lookup beta, times
    cdef double top_beta, start_time, horizon
    cdef const int64_t[::1] initial
    cdef int64_t population
    cdef bint gradual
    cdef Py_ssize_t infectious_column, recovered_column  # S is 0, and infection leads to 1

    cdef int64_t[:, :, ::1] counts, incidence  # Until a run ends, "counts" holds the changes.
    cdef double[:, ::1] force, susceptibility
    cdef int64_t[::1] settled  # changes in the total of the susceptibilities that stay constant

    # People are numbered as they are first infected; those from `touched` on never were.
    cdef int64_t touched, closed
    cdef double[::1] wanings
    cdef int32_t[::1] curves

    cdef radix_queue.queue_t contacts
    cdef double[::1] pages
    cdef int64_t[AHEAD] targets
    cdef int turn
    cdef Individuals individuals

    def __init__(self, profile, beta, initial, times, bint gradual, chosen=None):
        self.profile, self.initial, self.gradual = profile(), initial, gradual
        self.beta, self.top_beta = Lookup(*beta), beta[1].max()
        # An output at 0.1 + 4 must show the end of a period of 4, though 4.1 - 0.1 is less.
        elapsed = np.append(0, times[1:] - times[0] + np.spacing(np.abs(times[1:])))
        self.times = Lookup(np.maximum.accumulate(elapsed), np.empty((len(times), 0)))
        self.start_time, self.horizon = times[0], self.times.knots[self.times.last]
        self.population = initial.sum()
        self.infectious_column, self.recovered_column = len(initial) - 2, len(initial) - 1

        records = 0 if self.profile.lifelong else self.population
        self.wanings = np.empty(records)
        self.curves = np.empty(records if self.profile.sampled else 0, dtype=np.int32)
        self.settled = np.empty(len(times) + 1, dtype=np.int64)
        self.pages = np.empty(queue_bytes(self.population) // 8 + 1)
        self.individuals = None if chosen is None else Individuals(chosen, initial)

    def bind(self, outputs):
        self.counts, self.incidence = outputs["counts"], outputs["incidence"]
        self.force, self.susceptibility = outputs["force_of_infection"], outputs["susceptibility"]
        if self.individuals is not None:
            self.individuals.bind(outputs)

    cdef int start(self) noexcept nogil:
        cdef Py_ssize_t i
        radix_queue.clear(&self.contacts, <radix_queue.page_t *> &self.pages[0])
        self.time = self.start_time
        self.touched = self.closed = self.turn = 0
        for i in range(self.initial.shape[0]):
            self.counts[self.row, 0, i] = self.initial[i]
        self.settled[:] = 0
        self.settled[0] = self.initial[0] * <int64_t> WHOLE
        for i in range(AHEAD):
            self.targets[i] = random.below(&self.rng, self.population)
        if self.individuals is not None:
            random.seed(&self.individuals.rng, self.key, (1ULL << 61) + self.first + self.row)
            self.individuals.shuffled = self.individuals.first_susceptible
            self.individuals.last_infection[self.row, :, :] = NAN
            self.individuals.susceptibility[self.row, :, :] = 1
            self.budget -= self.individuals.chosen.shape[0] * self.times.last >> 3
        return status.DONE

    cdef int resume(self) noexcept nogil:
        cdef radix_queue.contact_t contact
        cdef int code = status.DONE
        if self.individuals is not None:
            while self.budget > 0 and not self.individuals.is_shuffled():
                self.individuals.shuffle_one()
                self.budget -= 1
        while self.budget > 0 and code == status.DONE:
            self.budget -= 1
            if self.touched < self.population - self.initial[0]:
                code = self.seed_one()
            elif not radix_queue.is_empty(&self.contacts):
                if radix_queue.take(&self.contacts, &contact):
                    self.time = self.start_time + contact.time
                    code = self.meet(&contact)
            elif self.closed < self.touched and not self.profile.lifelong:
                self.record_susceptibility(self.closed, self.times.last + 1)
                self.closed += 1
            else:
                self.add_up()
                return status.DONE
        return status.PAUSED if code == status.DONE else code

    cdef int seed_one(self) noexcept nogil:
        """Draw the infection profile of the next person of the initial state."""
        cdef int64_t person = self.touched, recovered = self.initial[self.recovered_column]
        cdef int entry = LATENT
        if person < recovered:
            entry = RECOVERED
        elif person < recovered + self.initial[self.infectious_column]:
            entry = INFECTIOUS
        self.touched += 1
        return self.begin_case(person, entry, 0)

    cdef inline int meet(self, radix_queue.contact_t *contact) noexcept nogil:
        """Let a contact happen, and plan the next one of its source."""
        cdef double now = contact.time
        cdef int64_t person = self.victim(contact) if contact.targets else -1
        cdef Py_ssize_t k
        self.plan(contact)
        if person < 0:
            return status.DONE
        k = self.first_output(now)
        if person >= self.touched:
            person = self.touched
            self.touched += 1
            self.settled[k] -= <int64_t> WHOLE
            self.move(k, INFECTION, 0, 1)
        else:
            self.record_susceptibility(person, k)
            self.move(k, INFECTION, self.recovered_column if self.gradual else 0, 1)
        return self.begin_case(person, BY_INFECTION, now)

    cdef inline int64_t victim(self, const radix_queue.contact_t *contact) noexcept nogil:
        """Return the person whom a contact infects, or -1."""
        cdef int64_t person, later
        cdef double age, chance
        if self.profile.lifelong:
            person = self.population - 1 - <int64_t> random.below(&self.rng, contact.targets)
            return person if person >= self.touched else -1

        person, later = self.targets[self.turn], random.below(&self.rng, self.population)
        prefetch(&self.wanings[later])
        self.targets[self.turn] = later
        self.turn = (self.turn + 1) & (AHEAD - 1)
        if person >= self.touched:
            return person
        age = contact.time - self.wanings[person]
        if age < 0:
            return -1
        chance = value(self.profile.susceptibility, age, self.curve_of(person))
        return person if random.uniform(&self.rng) < chance else -1

    cdef inline Py_ssize_t curve_of(self, int64_t person) noexcept nogil:
        return self.curves[person] if self.profile.sampled else 0

    cdef inline void plan(self, radix_queue.contact_t *contact) noexcept nogil:
        """Queue the first contact of a source after `contact.time`, if there is one."""
        # If immunity is for life, only contacts with those still susceptible now can matter.
        cdef int64_t targets = self.population - (self.touched if self.profile.lifelong else 0)
        cdef double top = self.top_beta * self.profile.peaks[contact.curve]
        cdef double rate = top * contact.amplitude * targets
        cdef double end = contact.origin + contact.stretch * self.profile.ends[contact.curve]
        cdef double time = contact.time, gap, beta, x, bar
        cdef int _proposal
        if not rate > 0:
            return
        gap = self.population / rate
        contact.targets = 0
        for _proposal in range(PROPOSALS):
            self.budget -= 1
            time += gap * random.exponential(&self.rng)
            if time >= end or time > self.horizon:
                return
            if not (self.profile.flat and self.beta.last == 0):
                beta = value(self.beta, time, 0) if self.beta.last else self.top_beta
                x = (time - contact.origin) / contact.stretch
                bar = top * random.uniform(&self.rng)
                if not exceeds(self.profile, contact.curve, x, beta, bar):
                    continue
            contact.targets = <int32_t> targets
            break
        contact.time = time
        radix_queue.add(&self.contacts, contact)

    cdef inline int begin_case(self, int64_t person, int entry, double now) noexcept nogil:
        """Draw an infection profile, enter it in the outputs, and plan its first contact."""
        cdef case_t case
        cdef radix_queue.contact_t contact
        self.profile.draw(&self.rng, entry, now, &case)
        if self.individuals is not None and self.individuals.columns[person] >= 0:
            self.record_individual(self.individuals.columns[person], entry, now, &case)
        if not self.profile.lifelong:
            self.wanings[person] = case.waning
            if self.profile.sampled:
                self.curves[person] = case.curve
            if not self.gradual:
                self.move(self.first_output(case.waning), WANING, self.recovered_column, 0)
        if entry == RECOVERED:
            return status.DONE

        cdef Py_ssize_t k, first = self.first_output(case.onset)
        cdef Py_ssize_t stop = self.first_output(case.recovery)
        if entry != INFECTIOUS and self.infectious_column == 2:
            self.move(first, ONSET, 1, 2)
        self.move(stop, RECOVERY, self.infectious_column, self.recovered_column)
        cdef double *force = &self.force[self.row, 0]
        cdef double peak = case.amplitude * self.profile.peaks[case.curve]
        if self.profile.flat:
            for k in range(first, stop):
                force[k] += peak
        else:
            for k in range(first, stop):
                force[k] += case.amplitude * value(
                    self.profile.infectivity,
                    (self.times.knots[k] - case.origin) / case.stretch,
                    case.curve,
                )
        self.budget -= (stop - first) >> 3

        # A long latent period can leave the clock too coarse for a rate, however short it acts.
        cdef double end = min(case.recovery, self.horizon), rate = self.top_beta * peak
        if case.onset >= end:
            return status.DONE
        self.value = rate
        if not rate * max(end - case.onset, 1e-6 * end) <= MOST_PROPOSALS:
            return status.STALLED
        contact.time, contact.curve = case.onset, case.curve
        contact.origin, contact.stretch = case.origin, case.stretch
        contact.amplitude = case.amplitude
        self.plan(&contact)
        return status.DONE

    cdef inline Py_ssize_t first_output(self, double time) noexcept nogil:
        """Return the index of the first output at or after `time`, or the number of outputs."""
        if time <= 0:
            return 0
        cdef Py_ssize_t k = locate(self.times, time)
        return k + (self.times.knots[k] < time)

    cdef inline void move(
        self, Py_ssize_t k, int transition, Py_ssize_t source, Py_ssize_t target
    ) noexcept nogil:
        """Count an event that output k is the first to show."""
        if k <= self.times.last:
            self.counts[self.row, k, source] -= 1
            self.counts[self.row, k, target] += 1
            self.incidence[self.row, k, transition] += 1
            self.events += 1
            self.budget -= 1

    cdef inline void record_susceptibility(self, int64_t person, Py_ssize_t stop) noexcept nogil:
        """Add a person's susceptibility since their last infection to the outputs before `stop`."""
        cdef Py_ssize_t k, curve = self.curve_of(person)
        cdef double waning = self.wanings[person]
        cdef Py_ssize_t first = self.first_output(waning + self.profile.rises[curve])
        cdef Py_ssize_t steady = min(self.first_output(waning + self.profile.settles[curve]), stop)
        cdef double *total = &self.susceptibility[self.row, 0]
        for k in range(first, steady):
            total[k] += value(self.profile.susceptibility, self.times.knots[k] - waning, curve)
        self.budget -= max(steady - first, 0) >> 3
        k = self.profile.susceptibility.last
        cdef int64_t final = <int64_t> (self.profile.susceptibility.values[k, curve] * WHOLE + 0.5)
        self.settled[steady] += final
        self.settled[stop] -= final

    cdef void record_individual(
        self, Py_ssize_t column, int entry, double now, const case_t *case
    ) noexcept nogil:
        """Write a chosen person's outputs from `now` on, as if this case were their last."""
        cdef Py_ssize_t k, row = self.row, first = self.first_output(now)
        cdef double time, infectivity, susceptibility
        for k in range(first, self.times.last + 1):
            time, infectivity, susceptibility = self.times.knots[k], 0, 0
            if entry != RECOVERED and case.onset <= time < case.recovery:
                infectivity = value(self.beta, time, 0) * case.amplitude * value(
                    self.profile.infectivity, (time - case.origin) / case.stretch, case.curve
                )
            if not self.profile.lifelong and time >= case.waning:
                susceptibility = value(self.profile.susceptibility, time - case.waning, case.curve)
            self.individuals.infectivity[row, k, column] = infectivity
            self.individuals.susceptibility[row, k, column] = susceptibility
            if entry == BY_INFECTION:
                self.individuals.infections[row, k, column] += 1
                self.individuals.last_infection[row, k, column] = self.start_time + now
        self.budget -= self.times.last + 1 - first

    cdef void add_up(self) noexcept nogil:
        """Turn the changes into totals, and the totals over people into means."""
        cdef Py_ssize_t k, c
        cdef int64_t settled = 0
        cdef double people = max(self.population, 1)
        for k in range(self.times.last + 1):
            if k:
                for c in range(self.initial.shape[0]):
                    self.counts[self.row, k, c] += self.counts[self.row, k - 1, c]
            settled += self.settled[k]
            self.susceptibility[self.row, k] += settled / WHOLE
            self.susceptibility[self.row, k] /= people
            self.force[self.row, k] *= value(self.beta, self.times.knots[k], 0) / people
        self.budget -= self.times.last >> 2
