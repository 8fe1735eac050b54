"""Exact runs of a declared model on a network, where each node is one person.

Time is cut into segments, within which the tabulated ceilings of the rates hold. At the end of one,
when a policy switches, and when a total leaves its band, all clocks are drawn afresh, which is
exact because they have no memory. That *refresh* is a series of passes over the nodes.

References: Gibson and Bruck (2000), Journal of Physical Chemistry A 104, 1876-1889, for the next
reaction method; Thanh, Priami and Zunino (2014), Journal of Chemical Physics 141, 134116, for
rejection within bands.
"""

cimport cython
from libc.stdint cimport int32_t, int64_t

from epicore cimport random, status
from epicore._base.kernel cimport Kernel, prefetch
from epicore._containers cimport calendar_queue, event_heap
from epicore._networks.contact_sums cimport ContactSums
from epicore._networks.edges cimport edges_t
from epicore._networks.node_actions cimport NodeActions
from epicore._networks.node_clocks cimport EXPIRED, NodeClocks, alarm_t
from epicore._networks.node_rates cimport (
    NODE_CEILINGS,
    NODE_SOURCES,
    SHARED_CEILINGS,
    SHARED_SOURCES,
    NodeRates,
)
from epicore._networks.node_states cimport NodeStates, move

# What a run is doing. The phases from SOURCES to SPREADING are the passes of a refresh.
cdef enum:
    PLACING, ADMITTING, ACTING, SOURCES, CEILINGS, WINDING, SPREADING, RUNNING, FINISHED

cdef enum:
    CHUNK = 256  # nodes of a pass between two looks at the budget
    MOST_PASSES = 100  # times that each trigger may fire at one moment
    SPARE = 64  # with two for each node, the events at which the queue is rid of stale ones
    NEAR = 512  # events of the present day whose nodes are fetched ahead
    LAG = 12  # events between asking for a node's offset and using it
    CACHED = 4096  # nodes of a network that needs no such help


@cython.final
cdef class NetworkModelKernel(Kernel):
    """Runs on a network. The `culprit` of a bad rate is ``node + nodes * transition``.

    If trigger k fires without end, the status is STALLED and the `culprit` is ``-1 - k``.

    Parameters
    ----------
    rates, states, actions
        The arguments of `NodeRates`, `NodeStates` and `NodeActions`.
    network
        The outgoing rows, the incoming rows, and None or a maker of `Contacts`.
    edges, first_action, action_order
        The ends of the segments. The actions of edge k begin at ``action_order[first_action[k]]``.
    triggers
        For each, the auxiliary row that it sets, and the value.
    """

    cdef NodeRates rates
    cdef NodeStates states
    cdef NodeActions actions
    cdef ContactSums sums
    cdef NodeClocks clocks
    cdef const double[::1] edges
    cdef const int64_t[::1] first_action, action_order
    cdef const int64_t[:, ::1] triggers

    cdef int phase
    cdef Py_ssize_t edge, cursor, firings
    cdef bint narrow  # whether the bands have no width, since wide ones gave no finite ceiling
    cdef bint fixed, tabulated  # whether the tables never change, and have been filled

    def __init__(
        self, *, rates, states, actions, network, edges, first_action, action_order, triggers
    ):
        self.rates, self.states = NodeRates(rates), NodeStates(**states)
        self.sums = ContactSums(self.rates, self.states.rows, *network)
        self.actions, self.clocks = NodeActions(**actions), NodeClocks(self.sums)
        self.edges, self.first_action, self.action_order = edges, first_action, action_order
        self.triggers = triggers
        self.states.counts = self.rates.registers
        self.clocks.rng = &self.rng
        self.fixed = len(edges) <= 2 and not len(triggers) and not self.rates.n_totals

    def bind(self, outputs):
        self.states.bind(outputs)

    cdef int start(self) noexcept nogil:
        self.states.begin(self.row, self.first + self.row)
        self.budget -= self.rates.n >> 8
        self.time = self.edges[0]
        self.edge = self.firings = self.narrow = self.clocks.error = 0
        self.begin(PLACING)
        return status.DONE

    cdef int resume(self) noexcept nogil:
        cdef calendar_queue.calendar_t *queue = &self.clocks.queue
        cdef int code = status.DONE
        while self.budget > 0 and code >= 0:
            self.budget -= 1
            if self.phase == FINISHED:
                self.states.record()
                return status.DONE
            if self.phase != RUNNING:
                code = self.prepare()
            elif queue.waiting + queue.today.size > 2 * self.rates.n + SPARE:
                self.clocks.requeue()
            elif calendar_queue.is_ready(queue):
                if not self.record_before(event_heap.next_time(&queue.today)):
                    self.fire()
            elif not calendar_queue.is_empty(queue):
                code = self.turn()
            elif not self.record_before(self.clocks.closes):
                self.edge += 1
                self.time = self.edges[self.edge]
                self.firings = self.narrow = 0
                self.begin(ACTING)
            self.settle_work()
            if self.clocks.error:
                code = self.recover()
        return code if code < 0 else status.PAUSED

    cdef inline void begin(self, int phase) noexcept nogil:
        self.phase, self.cursor = phase, 0

    cdef inline void settle_work(self) noexcept nogil:
        """Take the steps of the clocks from the budget, of which eight make a unit."""
        if self.clocks.temporal:
            self.clocks.work += self.clocks.contacts.steps
            self.clocks.contacts.steps = 0
        self.clocks.work += self.sums.work
        self.budget -= self.clocks.work >> 3
        self.clocks.work &= 7
        self.sums.work = 0

    cdef inline bint record_before(self, double time) noexcept nogil:
        """Write the next output, if it comes before `time`."""
        if self.states.recorded and not self.states.times[self.states.recorded] < time:
            return False
        self.budget -= self.states.record()
        return True

    cdef int recover(self) noexcept nogil:
        """Return the error of the clocks, unless wide bands may be its cause."""
        cdef int code = self.clocks.error
        self.clocks.error, self.culprit, self.value = 0, self.clocks.culprit, self.clocks.value
        if code == status.NO_MEMORY or self.narrow or not self.rates.n_totals:
            return code
        self.narrow = True
        self.begin(SOURCES)
        return status.DONE

    # Events

    cdef int turn(self) noexcept nogil:
        """Take the queue a step on. Once a day is ready, ask for the memory of its nodes."""
        cdef calendar_queue.calendar_t *queue = &self.clocks.queue
        cdef int moved = calendar_queue.turn(queue, self.time)
        cdef const edges_t *edges = &self.clocks.outgoing
        cdef Py_ssize_t k, size = min(queue.today.size, NEAR)
        cdef int32_t node
        if moved > 0 and self.rates.n > CACHED and calendar_queue.is_ready(queue):
            for k in range(size + LAG):
                if k < size:
                    node = queue.today.events[k].subject
                    prefetch(&self.clocks.clocks[node])
                    prefetch(&self.clocks.rows[node])
                    prefetch(&edges.offsets[node])
                if k >= LAG:
                    node = queue.today.events[k - LAG].subject
                    prefetch(edges.neighbours + edges.offsets[node])
                    prefetch(edges.neighbours + edges.offsets[node + 1] - 1)
        self.budget -= moved
        return moved

    cdef inline void fire(self) noexcept nogil:
        """Take the next clock from the queue, and move its node if it still holds."""
        cdef calendar_queue.calendar_t *queue = &self.clocks.queue
        cdef event_heap.event_t event = event_heap.pop(&queue.today)
        cdef int32_t node = event.subject
        cdef alarm_t alarm = self.clocks.clocks[node]
        cdef Py_ssize_t row, left = self.clocks.rows[node]
        cdef int64_t transition = -1
        cdef double u, v
        if alarm.time != event.time:  # The clock has been drawn again since.
            return
        self.time = self.clocks.now = event.time
        if alarm.source != EXPIRED:
            transition = self.rates.channels[alarm.channel * self.rates.n_rows + left].transition
            if transition < 0:
                transition = self.clocks.choose(node)
        if self.clocks.error:  # An exact rate is bad, which no band can be blamed for.
            self.narrow = True
            return
        if transition < 0:
            self.clocks.redraw(node)
            return
        if self.rates.rows[left].ceilings >= 0:
            # Drawn in any case, so that asking for infectors does not change the run.
            u, v = random.uniform(&self.rng), random.uniform(&self.rng)
            if self.states.needs_sources:
                alarm.source = self.sums.infector(node, transition, self.time, u, v)
        row = self.rates.destinations[transition]
        move(self.states, node, row, transition, alarm.source, self.time)
        self.events += 1
        if self.outdates_clocks(node, left):
            self.firings = self.narrow = 0
            self.begin(SOURCES)
        else:
            self.clocks.enter(node, left)

    cdef inline bint outdates_clocks(self, int32_t node, Py_ssize_t left) noexcept nogil:
        """Count a move in the totals, and return whether a refresh is due."""
        if self.rates.n_totals:
            self.rates.add_to_totals(node, left, -1)
            self.rates.add_to_totals(node, self.clocks.rows[node], 1)
            if not self.rates.within_bands():
                return True
        return self.triggers.shape[0] and self.rates.trigger_due(self.edges[self.edge]) >= 0

    # The start of a run, and refreshes

    cdef int prepare(self) noexcept nogil:
        """Take one step of the present phase."""
        cdef int32_t first = <int32_t> self.cursor
        cdef int32_t stop = <int32_t> min(self.cursor + CHUNK, self.rates.n)
        if self.phase == PLACING:
            if not self.states.place_at_random(&self.rng):
                self.begin(ADMITTING)
            return status.DONE
        if self.phase == ACTING:
            self.act()
            return status.DONE
        if self.phase == ADMITTING:
            self.states.admit(first, stop)
        elif self.phase == SOURCES:
            self.add_sources(first, stop)
        elif self.phase == CEILINGS:
            self.add_ceilings(first, stop)
        elif self.phase == WINDING:
            if first == 0 and not self.tabulated:
                self.rates.find_largest()
                self.tabulated = self.fixed
            self.clocks.wind(first, stop)
        else:
            self.spread(first, stop)
        self.budget -= (stop - first) >> 3
        self.cursor = stop
        if stop < self.rates.n:
            return status.DONE
        self.begin(self.phase + 1)
        return self.apply_triggers() if self.phase == CEILINGS else status.DONE

    cdef void act(self) noexcept nogil:
        """Apply the next action at this edge."""
        cdef Py_ssize_t k = self.first_action[self.edge] + self.cursor
        cdef bint last
        if k == self.first_action[self.edge + 1]:
            last = self.edge == self.edges.shape[0] - 1
            self.begin(FINISHED if last and not self.triggers.shape[0] else SOURCES)
            return
        self.actions.apply(self.action_order[k], self.states, self.time, &self.rng)
        self.budget -= self.rates.n >> 3
        self.cursor += 1

    cdef void add_sources(self, int32_t first, int32_t stop) noexcept nogil:
        """Tabulate the sources of some nodes, count them in the totals, and empty their sums."""
        cdef int32_t node
        if first == 0:
            self.rates.load_segment(self.edge)
            self.rates.tabulate(SHARED_SOURCES, -1)
        self.tabulate(NODE_SOURCES, first, stop)
        if self.rates.n_totals:
            for node in range(first, stop):
                self.rates.add_to_totals(node, self.clocks.rows[node], 1)
        self.sums.clear(first, stop)

    cdef bint tabulate(self, Py_ssize_t program, int32_t first, int32_t stop) noexcept nogil:
        cdef bint finite = True
        cdef int32_t node
        if self.rates.layout[program, 1] and not self.tabulated:
            for node in range(first, stop):
                finite &= self.rates.tabulate(program, node)
            self.clocks.work += (stop - first) * self.rates.programs[program].length
        return finite

    cdef int apply_triggers(self) noexcept nogil:
        """Fire a trigger that is due, and start the refresh again; or else go on with it."""
        cdef Py_ssize_t due = self.rates.trigger_due(self.edges[self.edge])
        if due >= 0:
            self.states.counts[self.triggers[due, 0]] = self.triggers[due, 1]
            self.firings += 1
            self.begin(SOURCES)
            if self.firings > MOST_PASSES * self.triggers.shape[0]:
                self.culprit = -1 - due
                return status.STALLED
        elif self.edge == self.edges.shape[0] - 1:
            self.begin(FINISHED)
        else:
            calendar_queue.clear(&self.clocks.queue)
            self.clocks.now, self.clocks.closes = self.time, self.edges[self.edge + 1]
        return status.DONE

    cdef void add_ceilings(self, int32_t first, int32_t stop) noexcept nogil:
        """Tabulate the ceilings of some nodes, and add the nodes to their neighbours' sums."""
        cdef bint finite = True
        cdef int32_t node
        if first == 0:
            self.rates.set_bands(self.narrow)
            finite = self.rates.tabulate(SHARED_CEILINGS, -1)
        if not (self.tabulate(NODE_CEILINGS, first, stop) and finite):
            self.clocks.fail(status.OVERFLOW, first, -1, 0)
        if self.sums.kept:
            for node in range(first, stop):
                self.sums.shift(node, -1)

    cdef void spread(self, int32_t first, int32_t stop) noexcept nogil:
        cdef int32_t node
        for node in range(first, stop):
            if self.rates.rows[self.clocks.rows[node]].emits:
                self.clocks.spread(node)
