"""SIR and SIS on a stored network, by a queue of the transmissions to come.

A node draws its latent and infectious periods as it is infected, and the first transmission along
each edge. Only transmissions wait in the queue: onsets and recoveries are tallied at once, in the
interval of output times where they fall.

This is the event-driven algorithm of Kiss, Miller and Simon (2017), Mathematics of Epidemics on
Networks, appendix A.
"""

cimport cython
from libc.math cimport INFINITY, NAN
from libc.stdint cimport int32_t, int64_t, uint8_t
from libc.string cimport memset

from epicore cimport random, status
from epicore._base.duration cimport Sampler
from epicore._base.kernel cimport Kernel, prefetch
from epicore._containers cimport calendar_queue, event_heap
from epicore._containers.event_heap cimport event_t
from epicore._networks.edges cimport address, pass_over
from epicore._networks.exposure cimport Contacts, VaryingRate

import numpy as np


cdef enum:
    INFECTION, RECOVERY, ONSET  # the columns of "incidence"

cdef enum:
    BATCH = 32  # events taken from the queue together, so that their cache misses overlap
    LAG = 4  # events between asking for a node's offset and using it
    CACHED = 32768  # nodes whose times of recovery stay in the cache without being asked for
    LOGGED = 1024  # marks that are undone one by one; more are wiped with all the rest


@cython.final
cdef class NetworkKernel(Kernel):
    """Runs in which recovery gives immunity, or with `reinfection` does not.

    `immune` and `infected` are each a pair: an array of nodes, and how many more to draw. With
    `reinfection`, a run stalls once adding `resolution` leaves the clock unchanged.

    `make_contacts` and `make_schedule` are None, or make the `Contacts` of a temporal network and
    a `VaryingRate`, of which `rate` is then the largest value.
    """

    cdef const int64_t[::1] offsets, pairs
    cdef const int32_t[::1] targets, immune, infected
    cdef const double[::1] weights, times
    cdef const double *first_weight  # NULL if there are none
    cdef Sampler infectious, latent
    cdef Py_ssize_t n, random_immune, random_infected
    cdef double rate, resolution, end, intervals_per_time
    cdef Contacts contacts
    cdef VaryingRate schedule
    cdef bint reinfection, weighted, has_latent, varying

    cdef int64_t[:, :, ::1] counts, incidence
    cdef double[:, :, ::1] history  # run, column of "incidence", node
    cdef int32_t[:, ::1] infector
    cdef int64_t[::1] hits
    cdef bint keeps_history, keeps_infector, keeps_hits

    # A bit for each node that is immune or was ever infected. It stays in the cache.
    cdef uint8_t[::1] marks
    cdef int32_t[LOGGED] log
    cdef Py_ssize_t marked
    cdef double[::1] recovery  # with reinfection, when each marked node is next susceptible

    cdef calendar_queue.calendar_t calendar
    cdef event_t[BATCH] batch
    cdef int taken, batched
    cdef Py_ssize_t blanked

    # The node whose edges `edge` to `last_edge` - 1 have yet to draw their transmissions.
    cdef int32_t source
    cdef int64_t edge, last_edge
    cdef double onset, period
    cdef double reach  # times the weight of an edge, at least its exposure during that period

    def __init__(
        self, rows, double rate, Sampler infectious, Sampler latent, bint reinfection,
        double resolution, immune, infected, times, make_contacts, make_schedule,
    ):
        self.offsets, self.targets, self.weights, self.pairs = rows
        self.contacts = make_contacts and make_contacts()
        self.schedule = make_schedule and make_schedule()
        self.varying = self.contacts is not None or self.schedule is not None
        self.n = self.offsets.shape[0] - 1
        self.weighted, self.first_weight = self.weights is not None, <double *> address(rows[2])
        self.rate, self.infectious, self.latent = rate, infectious, latent
        self.has_latent = latent is not None
        self.reinfection, self.resolution = reinfection, resolution
        self.immune, self.random_immune = immune
        self.infected, self.random_infected = infected
        self.times = times
        self.end = -INFINITY
        if len(times) > 1:
            self.end = times[len(times) - 1]
            self.intervals_per_time = (len(times) - 1) / (self.end - self.times[0])
        self.marks = np.zeros(self.n // 8 + 1, np.uint8)
        self.recovery = np.empty(self.n if reinfection else 0)

    def __dealloc__(self):
        calendar_queue.release(&self.calendar)

    def bind(self, outputs):
        self.counts, self.incidence = outputs["counts"], outputs["incidence"]
        self.history = outputs.get("history")
        self.infector = outputs.get("infector")
        self.hits = outputs.get("hits")
        self.keeps_history = self.history is not None
        self.keeps_infector = self.infector is not None
        self.keeps_hits = self.hits is not None

    cdef int start(self) noexcept nogil:
        cdef Py_ssize_t k
        if self.marked <= LOGGED:
            for k in range(self.marked):
                self.marks[self.log[k] >> 3] = 0
        else:
            memset(&self.marks[0], 0, self.marks.shape[0])
            self.budget -= self.n >> 11
        calendar_queue.clear(&self.calendar)
        self.marked = self.taken = self.batched = self.edge = self.last_edge = 0
        self.blanked = 0 if self.keeps_history or self.keeps_infector else self.n
        self.time = self.times[0]
        return status.DONE

    cdef int resume(self) noexcept nogil:
        cdef int code = status.DONE
        cdef Py_ssize_t initial = (
            self.immune.shape[0] + self.infected.shape[0] + self.random_immune
            + self.random_infected
        )
        while self.budget > 0 and code >= 0:
            self.budget -= 1
            if self.edge < self.last_edge:
                code = self.spread()
            elif self.blanked < self.n:
                self.blank()
            elif self.marked < initial:
                self.place()
            elif self.taken < self.batched:
                code = self.transmit(self.next_event())
            elif calendar_queue.is_ready(&self.calendar):
                self.refill()
            elif calendar_queue.is_empty(&self.calendar):
                self.count()
                return status.DONE
            else:
                code = calendar_queue.turn(&self.calendar, self.time)
                self.budget -= code
        return code if code < 0 else status.PAUSED

    cdef inline bint is_marked(self, int32_t node) noexcept nogil:
        return (self.marks[node >> 3] >> (node & 7)) & 1

    cdef inline void mark(self, int32_t node) noexcept nogil:
        self.marks[node >> 3] |= 1 << (node & 7)
        if self.marked < LOGGED:
            self.log[self.marked] = node
        self.marked += 1

    cdef void blank(self) noexcept nogil:
        """Write 'never' into the outputs of one more node."""
        cdef Py_ssize_t column
        if self.keeps_history:
            for column in range(self.history.shape[1]):
                self.history[self.row, column, self.blanked] = NAN
        if self.keeps_infector:
            self.infector[self.row, self.blanked] = -1
        self.blanked += 1

    cdef void place(self) noexcept nogil:
        """Try to make one more node immune or infected at the start: first those listed."""
        cdef Py_ssize_t listed = self.immune.shape[0] + self.infected.shape[0]
        cdef bint immune = self.marked < self.immune.shape[0]
        cdef int32_t node
        if immune:
            node = self.immune[self.marked]
        elif self.marked < listed:
            node = self.infected[self.marked - self.immune.shape[0]]
        else:
            immune = self.marked < listed + self.random_immune
            node = <int32_t> random.below(&self.rng, self.n)
            if self.is_marked(node):
                return
        if immune:
            self.mark(node)
            if self.reinfection:
                self.recovery[node] = INFINITY
        else:
            self.infect(node, -1)

    cdef void refill(self) noexcept nogil:
        """Move the earliest events to the batch and fetch their rows."""
        cdef int k, size = <int> min(self.calendar.today.size, BATCH)
        cdef int32_t node
        for k in range(size + LAG):
            if k < size:
                self.batch[k] = event_heap.pop(&self.calendar.today)
                prefetch(&self.offsets[self.batch[k].subject])
                if self.reinfection:
                    prefetch(&self.recovery[self.batch[k].subject])
                    if not (self.weighted or self.varying):
                        prefetch(&self.recovery[self.batch[k].detail])
            if k >= LAG:
                node = self.batch[k - LAG].subject
                if self.offsets[node] < self.offsets[node + 1]:
                    prefetch(&self.targets[self.offsets[node]])
                    prefetch(&self.targets[self.offsets[node + 1] - 1])
        self.taken, self.batched = 0, size

    cdef inline event_t next_event(self) noexcept nogil:
        if event_heap.next_time(&self.calendar.today) < self.batch[self.taken].time:
            return event_heap.pop(&self.calendar.today)
        self.taken += 1
        return self.batch[self.taken - 1]

    cdef inline int transmit(self, event_t event) noexcept nogil:
        """Infect the target of a transmission, if it is susceptible."""
        cdef int32_t target = event.subject, source = event.detail
        cdef int64_t edge = 0
        self.time = event.time
        if not self.reinfection:
            if not self.is_marked(target):
                self.infect(target, source)
            return status.DONE
        if self.time + self.resolution == self.time:
            return status.STALLED
        if self.weighted or self.varying:
            source = event.subject
            edge = self.offsets[source] + event.detail
            target = self.targets[edge]
        if not self.is_marked(target) or self.recovery[target] <= self.time:
            self.infect(target, source)
        return self.schedule_again(self.time, target, source, edge)

    cdef inline void infect(self, int32_t node, int32_t source) noexcept nogil:
        """Infect a node now. One with no source is infectious at the start, and is no event."""
        cdef int64_t edge
        cdef bint first = not self.is_marked(node)
        self.onset = self.time
        if source >= 0:
            self.tally(INFECTION, self.time)
            if self.has_latent:
                self.onset += self.latent.draw(&self.rng)
                self.tally(ONSET, self.onset)
        self.period = self.infectious.draw(&self.rng)
        self.reach = min(self.period, 1e300)  # finite, so that a weight of 0 gives 0
        if self.contacts is not None:
            self.reach = self.contacts.repeats_within(self.period)
        self.tally(RECOVERY, self.onset + self.period)
        self.source, self.edge, self.last_edge = node, self.offsets[node], self.offsets[node + 1]
        if self.reinfection:
            self.recovery[node] = self.onset + self.period
        if self.reinfection and self.n > CACHED:
            for edge in range(self.edge, min(self.last_edge, self.edge + BATCH)):
                prefetch(&self.recovery[self.targets[edge]])
        if not first:
            return
        self.mark(node)
        if self.keeps_hits:
            self.hits[node] += 1
        if self.keeps_infector:
            self.infector[self.row, node] = source
        if self.keeps_history:
            self.history[self.row, INFECTION, node] = self.time
            if self.has_latent and (source < 0 or self.onset <= self.end):
                self.history[self.row, ONSET, node] = self.onset
            if self.onset + self.period <= self.end:
                self.history[self.row, RECOVERY, node] = self.onset + self.period

    cdef inline int spread(self) noexcept nogil:
        """Find the next edge along which the source transmits, and queue that transmission.

        If weights or the rate vary in time, the edge that is found may yet fail to transmit.
        """
        cdef double wait = random.exponential(&self.rng) / self.rate, time
        cdef int32_t target
        cdef int64_t edge = pass_over(
            self.first_weight, self.edge, self.last_edge, self.reach, &wait
        )
        if self.weighted:
            self.budget -= (edge - self.edge) >> 3
        self.edge = edge + 1
        if edge >= self.last_edge:
            return status.DONE
        target = self.targets[edge]
        if not self.reinfection and self.is_marked(target):
            return status.DONE
        time = self.passage(edge, self.onset, self.onset + self.period, wait)
        if self.reinfection:
            return self.schedule_again(time, target, self.source, edge)
        if time > self.end:
            return status.DONE
        return calendar_queue.push(&self.calendar, time, target, self.source)

    cdef inline double passage(
        self, int64_t edge, double since, double until, double exposure
    ) noexcept nogil:
        """Return when the hazard of an edge from `since` reaches `rate` times `exposure`.

        If that is after `until`, the answer is that time or infinity.
        """
        if self.weighted and self.contacts is None:
            exposure /= self.weights[edge]
        if self.varying:
            return self.varying_passage(edge, since, min(until, self.end), exposure)
        return since + exposure

    cdef double varying_passage(
        self, int64_t edge, double since, double until, double exposure
    ) noexcept nogil:
        cdef double time, hazard = self.rate * exposure
        if not since <= until:
            return INFINITY
        if self.schedule is None:
            time = self.contacts.passage(self.pairs[edge], since, until, exposure)
        elif self.contacts is None:
            time = self.schedule.passage(since, until, &hazard)
        else:
            time = self.schedule.passage_in_contact(
                self.contacts, self.pairs[edge], since, until, hazard
            )
        if self.contacts is not None:
            self.budget -= self.contacts.steps >> 2
            self.contacts.steps = 0
        if self.schedule is not None:
            self.budget -= self.schedule.steps >> 2
            self.schedule.steps = 0
        return time

    cdef inline int schedule_again(
        self, double time, int32_t target, int32_t source, int64_t edge
    ) noexcept nogil:
        """Queue a transmission at `time`, or the first after the target's present infection."""
        cdef double wait
        if self.is_marked(target) and self.recovery[target] >= time:
            wait = random.exponential(&self.rng) / self.rate
            time = self.passage(edge, self.recovery[target], self.recovery[source], wait)
        if time > self.end or not time < self.recovery[source]:
            return status.DONE
        if self.weighted or self.varying:  # The edge is needed again, so the event names it.
            edge -= self.offsets[source]
            return calendar_queue.push(&self.calendar, time, source, <int32_t> edge)
        return calendar_queue.push(&self.calendar, time, target, source)

    cdef inline void tally(self, int column, double time) noexcept nogil:
        """Count an event in its interval, unless it comes after the end."""
        if time > self.end:
            return
        cdef Py_ssize_t half, size = self.times.shape[0] - 1
        cdef double guess = (time - self.times[0]) * self.intervals_per_time
        cdef Py_ssize_t k = <Py_ssize_t> guess if guess < size else size - 1
        if not self.times[k] < time <= self.times[k + 1]:
            k = 0
            while size > 1:
                half = size >> 1
                k += half * (self.times[k + half] < time)
                size -= half
        self.incidence[self.row, k, column] += 1
        self.events += 1
        self.budget -= 1

    cdef void count(self) noexcept nogil:
        """Turn the incidence into the counts of S, (E,) I (and R)."""
        cdef int64_t infectious = self.infected.shape[0] + self.random_infected, latent = 0
        cdef int64_t immune = self.immune.shape[0] + self.random_immune, onsets
        cdef Py_ssize_t k, row = self.row
        for k in range(self.times.shape[0]):
            if k:
                onsets = self.incidence[row, k - 1, ONSET if self.has_latent else INFECTION]
                latent += self.incidence[row, k - 1, INFECTION] - onsets
                infectious += onsets - self.incidence[row, k - 1, RECOVERY]
                if not self.reinfection:
                    immune += self.incidence[row, k - 1, RECOVERY]
            self.counts[row, k, 0] = self.n - latent - infectious - immune
            if self.has_latent:
                self.counts[row, k, 1] = latent
            self.counts[row, k, 1 + self.has_latent] = infectious
            if not self.reinfection:
                self.counts[row, k, 2 + self.has_latent] = immune
        self.budget -= self.times.shape[0] >> 2
