# What a kernel returns. Errors are negative.

cdef extern from "epicore/status.h":
    enum:
        DONE "EPI_DONE"  # finished, or nothing went wrong
        PAUSED "EPI_PAUSED"  # the budget of work is spent; call again to go on
        BAD_RATE "EPI_BAD_RATE"  # a rate is negative or not finite
        EMPTY_COMPARTMENT "EPI_EMPTY_COMPARTMENT"  # a transition took someone who is not there
        TOO_MANY_EVENTS "EPI_TOO_MANY_EVENTS"  # the run passed its limit of events
        OVERFLOW "EPI_OVERFLOW"  # a count passed 2**52
        NO_MEMORY "EPI_NO_MEMORY"  # an allocation failed
        STALLED "EPI_STALLED"  # events come too fast for the clock to advance
