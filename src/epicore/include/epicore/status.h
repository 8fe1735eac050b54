/* What a kernel returns. Errors are negative. */
#ifndef EPICORE_STATUS_H
#define EPICORE_STATUS_H

enum {
    EPI_DONE = 0,
    EPI_PAUSED = 1,
    EPI_BAD_RATE = -1,
    EPI_EMPTY_COMPARTMENT = -2,
    EPI_TOO_MANY_EVENTS = -3,
    EPI_OVERFLOW = -4,
    EPI_NO_MEMORY = -5,
    EPI_STALLED = -6
};

#endif
