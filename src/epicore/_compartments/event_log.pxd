# The time and the transition of every event of one run, if the outputs have room for them.

from libc.stdint cimport int32_t

ctypedef struct log_t:
    double *times
    int32_t *kinds
    Py_ssize_t count, room


cdef inline int log_open(log_t *log, outputs) except -1:
    """Point an empty log at the outputs, which the caller keeps alive; or at nothing."""
    cdef double[:, ::1] times
    cdef int32_t[:, ::1] kinds
    log[0] = log_t(NULL, NULL, 0, 0)
    if "event_times" in outputs and outputs["event_times"].size:
        times, kinds = outputs["event_times"], outputs["event_kinds"]
        log[0] = log_t(&times[0, 0], &kinds[0, 0], 0, min(times.shape[1], kinds.shape[1]))
    return 0


cdef inline void log_add(log_t *log, double time, Py_ssize_t transition) noexcept nogil:
    if log.count < log.room:
        log.times[log.count], log.kinds[log.count] = time, <int32_t>transition
        log.count += 1
