# A priority queue of events for kernels: a growing heap with four children to a parent.
# Cython zeroes the attributes of a class, and a zeroed queue is empty and ready for use.

from libc.math cimport INFINITY
from libc.stdint cimport int32_t
from libc.stdlib cimport free, realloc

from epicore cimport status


ctypedef struct event_t:
    double time
    int32_t subject  # to whom it happens
    int32_t detail  # whatever else the kernel needs


ctypedef struct queue_t:
    event_t *events
    Py_ssize_t size  # set it to 0 to empty the queue
    Py_ssize_t capacity


cdef inline void release(queue_t *queue) noexcept nogil:
    """Free the memory; call this from ``__dealloc__``."""
    free(queue.events)
    queue.events = NULL
    queue.size = queue.capacity = 0


cdef inline int reserve(queue_t *queue) noexcept nogil:
    """Make room for one more event; return DONE or NO_MEMORY."""
    cdef Py_ssize_t capacity = 2 * queue.capacity + 16
    cdef void *events
    if queue.size < queue.capacity:
        return status.DONE
    events = realloc(queue.events, capacity * sizeof(event_t))
    if events == NULL:
        return status.NO_MEMORY
    queue.events, queue.capacity = <event_t *> events, capacity
    return status.DONE


cdef inline double next_time(const queue_t *queue) noexcept nogil:
    """Return the time of the earliest event, or infinity if there is none."""
    return queue.events[0].time if queue.size else INFINITY


cdef inline void _rise(event_t *events, Py_ssize_t hole, event_t event) noexcept nogil:
    while hole and event.time < events[(hole - 1) >> 2].time:
        events[hole] = events[(hole - 1) >> 2]
        hole = (hole - 1) >> 2
    events[hole] = event


cdef inline int push(queue_t *queue, double time, int32_t subject, int32_t detail) noexcept nogil:
    """Add an event; return DONE or NO_MEMORY."""
    cdef event_t event
    if reserve(queue) < 0:
        return status.NO_MEMORY
    event.time, event.subject, event.detail = time, subject, detail
    queue.size += 1
    _rise(queue.events, queue.size - 1, event)
    return status.DONE


cdef inline event_t pop(queue_t *queue) noexcept nogil:
    """Remove and return the earliest event of a queue that is not empty."""
    cdef event_t *events = queue.events
    cdef event_t first = events[0]
    cdef Py_ssize_t size = queue.size - 1, hole = 0, child = 1, left, right
    # Sink the hole to a leaf without branching on times, then let the last event rise from there.
    while child + 3 < size:
        left = child + (events[child + 1].time < events[child].time)
        right = child + 2 + (events[child + 3].time < events[child + 2].time)
        child = left + (right - left) * (events[right].time < events[left].time)
        events[hole] = events[child]
        hole, child = child, 4 * child + 1
    if child < size:
        for right in range(child + 1, size):
            if events[right].time < events[child].time:
                child = right
        events[hole] = events[child]
        hole = child
    _rise(events, hole, events[size])
    queue.size = size
    return first
