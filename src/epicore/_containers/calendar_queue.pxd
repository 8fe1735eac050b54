# A calendar queue, for so many events that a heap of them would not fit in the cache. Its "days"
# are buckets of equal length, and a "year" is one round of them. Only the events of the present
# day are in a heap. The others lie unsorted, in a list for each day of the year and one for all
# that comes later. Each year is laid out to hold about half of the events then waiting.
#
# Call `clear` first. Events are popped from `today`, once `is_ready`; until then, call `turn`.
#
# Brown (1988), Communications of the ACM 31, 1220-1227.

from libc.stdint cimport int32_t

from epicore cimport status
from epicore._containers cimport event_heap
from epicore._containers.event_heap cimport event_t, queue_t


cdef enum:
    MOST_DAYS = 1024
    FEW = 256  # events that a heap serves best alone
    SAMPLE = 15  # events whose median time ends a year
    MOVES = 1024  # events that one call of `turn` may move


ctypedef struct calendar_t:
    queue_t today
    queue_t[MOST_DAYS] days
    queue_t later
    Py_ssize_t waiting  # events outside `today`
    Py_ssize_t unfiled  # events at the front of `later` that may belong to this year
    int day, length  # a length of 0 means that all events go in `today`
    double new_year, days_per_time


cdef inline void release(calendar_t *calendar) noexcept nogil:
    """Free the memory; call this from ``__dealloc__``."""
    cdef int day
    event_heap.release(&calendar.today)
    event_heap.release(&calendar.later)
    for day in range(MOST_DAYS):
        event_heap.release(&calendar.days[day])


cdef inline void clear(calendar_t *calendar) noexcept nogil:
    cdef int day
    for day in range(calendar.length):
        calendar.days[day].size = 0
    calendar.today.size = calendar.later.size = calendar.waiting = calendar.unfiled = 0
    calendar.length = 0


cdef inline int _append(queue_t *pile, event_t event) noexcept nogil:
    if event_heap.reserve(pile) < 0:
        return status.NO_MEMORY
    pile.events[pile.size] = event
    pile.size += 1
    return status.DONE


cdef inline double _date(const calendar_t *calendar, double time) noexcept nogil:
    return (time - calendar.new_year) * calendar.days_per_time


cdef inline int push(
    calendar_t *calendar, double time, int32_t subject, int32_t detail
) noexcept nogil:
    """Add an event; return DONE or NO_MEMORY."""
    cdef event_t event
    cdef double date = _date(calendar, time)
    if calendar.length == 0 or date < calendar.day + 1:
        return event_heap.push(&calendar.today, time, subject, detail)
    event.time, event.subject, event.detail = time, subject, detail
    calendar.waiting += 1
    return _append(&calendar.days[<int> date] if date < calendar.length else &calendar.later, event)


cdef inline bint is_empty(const calendar_t *calendar) noexcept nogil:
    return calendar.today.size + calendar.waiting == 0


cdef inline bint is_ready(const calendar_t *calendar) noexcept nogil:
    """Whether the earliest event is at the top of `today`."""
    if calendar.length == 0:
        return 0 < calendar.today.size <= 2 * FEW
    return calendar.today.size and not calendar.days[calendar.day].size


cdef inline void _lay_out(calendar_t *calendar, double now) noexcept nogil:
    """Begin a year at `now`, for the events in `later`."""
    cdef double[SAMPLE] times
    cdef Py_ssize_t k, j, size = calendar.later.size
    for k in range(SAMPLE):
        times[k] = calendar.later.events[k * (size // SAMPLE)].time
        for j in range(k, 0, -1):
            if times[j] < times[j - 1]:
                times[j], times[j - 1] = times[j - 1], times[j]
    calendar.day, calendar.length = 0, <int> min(size // 8, MOST_DAYS)
    calendar.new_year, calendar.unfiled = now, size
    calendar.days_per_time = min((calendar.length - 1) / (times[SAMPLE // 2] - now), 1e300)


cdef inline int turn(calendar_t *calendar, double now) noexcept nogil:
    """Take a short step towards being ready, in a calendar that is neither ready nor empty.

    `now` is no later than any event. Return how many events were moved, or NO_MEMORY.
    """
    cdef queue_t *later = &calendar.later
    cdef queue_t *pile = &calendar.days[calendar.day]
    cdef event_t event
    cdef double date
    cdef int moves
    if calendar.length == 0:  # The heap has grown too large to serve alone.
        calendar.today, calendar.later = calendar.later, calendar.today
        calendar.waiting = later.size
        _lay_out(calendar, now)
        return 0
    if calendar.unfiled:
        moves = <int> min(calendar.unfiled, MOVES)
        for _ in range(moves):
            calendar.unfiled -= 1
            event = later.events[calendar.unfiled]
            date = _date(calendar, event.time)
            if date < calendar.length:
                later.size -= 1
                later.events[calendar.unfiled] = later.events[later.size]
                if _append(&calendar.days[<int> date], event) < 0:
                    return status.NO_MEMORY
        return moves
    if not pile.size:
        if calendar.day + 1 < calendar.length:
            calendar.day += 1
            return 0
        if later.size > FEW:
            _lay_out(calendar, now)
            return 0
        pile, calendar.length = later, 0
    moves = <int> min(pile.size, MOVES)
    calendar.waiting -= moves
    for _ in range(moves):
        pile.size -= 1
        event = pile.events[pile.size]
        if event_heap.push(&calendar.today, event.time, event.subject, event.detail) < 0:
            return status.NO_MEMORY
    return moves
