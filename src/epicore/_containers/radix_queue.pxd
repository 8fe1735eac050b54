# The next contact of each infected person, in order of time, at a cost that does not depend on
# their number: a radix queue. It relies on times that are never negative and never go back.
#
# The bits of such a double sort as the double does. They are read as digits of six bits. A contact
# is filed under the highest digit in which it differs from `base`, and the value of that digit.
# When the earliest bucket is too full to search, `base` moves up to it and its contacts are filed
# again, under lower digits. So a contact moves at most ten times, and usually two or three.
# Contacts carry all that is known about their source, so memory is only ever read in sequence.
# That is why it beats `calendar_queue` for a million people: its events have no room for a source.
#
# Ahuja, Mehlhorn, Orlin and Tarjan (1990), Journal of the ACM 37, 213-223.

from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.string cimport memcpy, memset

cdef enum:
    DIGIT = 6
    LEVELS = 11
    BUCKETS = 704  # LEVELS << DIGIT
    PAGE = 32  # contacts to a page
    SEARCHED = 8  # the most contacts that are searched rather than filed again


ctypedef struct contact_t:
    double time
    # The source's infectivity at time t is amplitude * curve((t - origin) / stretch).
    double origin
    double stretch
    double amplitude
    int32_t curve
    int32_t targets  # the number of people among whom the contact chooses


cdef struct page_t:
    page_t *next
    Py_ssize_t size
    contact_t[PAGE] contacts


ctypedef struct queue_t:
    uint64_t base
    uint64_t levels  # a bit for each level that holds contacts,
    uint64_t[LEVELS] digits  # and for each such bucket of a level
    page_t *buckets[BUCKETS]  # lists of pages, of which only the first may have room
    page_t *unfiled  # the pages of the bucket that is being filed again
    page_t *spare  # pages that were used before
    page_t *fresh  # the first of those that were not


cdef inline int64_t pages_for(int64_t contacts) noexcept nogil:
    """Return the number of pages that is always enough for so many contacts at a time."""
    return contacts // PAGE + min(contacts, BUCKETS) + 2


cdef inline void clear(queue_t *queue, page_t *pages) noexcept nogil:
    """Empty the queue, and lend it `pages`."""
    queue.base = queue.levels = 0
    memset(queue.digits, 0, sizeof(queue.digits))
    queue.unfiled = queue.spare = NULL
    queue.fresh = pages


cdef inline bint is_empty(const queue_t *queue) noexcept nogil:
    return queue.levels == 0 and queue.unfiled == NULL


cdef inline uint64_t _bits(double x) noexcept nogil:
    cdef uint64_t bits
    memcpy(&bits, &x, sizeof(bits))
    return bits


cdef inline unsigned _highest_bit(uint64_t word) noexcept nogil:
    # The exponent of a double tells; without its second bit, the word cannot be rounded up.
    return <unsigned> (_bits(<double> <int64_t> (word & ~(word >> 1))) >> 52) - 1023


cdef inline unsigned _lowest_bit(uint64_t word) noexcept nogil:
    return (<unsigned> (_bits(<double> <int64_t> (word & (0 - word))) >> 52) & 2047) - 1023


cdef inline void add(queue_t *queue, const contact_t *contact) noexcept nogil:
    """File a contact that is no earlier than the last one taken."""
    cdef uint64_t key = _bits(contact.time)
    cdef unsigned level = _highest_bit((key ^ queue.base) | 1) // DIGIT
    cdef unsigned digit = (key >> (DIGIT * level)) & 63
    cdef page_t **bucket = &queue.buckets[(level << DIGIT) + digit]
    cdef page_t *head = bucket[0] if (queue.digits[level] >> digit) & 1 else NULL
    cdef page_t *page = head
    if head == NULL or head.size == PAGE:
        if queue.spare != NULL:
            page = queue.spare
            queue.spare = page.next
        else:
            page = queue.fresh
            queue.fresh += 1
        page.next, page.size = head, 0
        bucket[0] = page
        queue.digits[level] |= (<uint64_t> 1) << digit
        queue.levels |= (<uint64_t> 1) << level
    page.contacts[page.size] = contact[0]
    page.size += 1


cdef inline page_t *_recycle(queue_t *queue, page_t *page) noexcept nogil:
    """Keep `page` for later use, and return the one after it."""
    cdef page_t *following = page.next
    page.next = queue.spare
    queue.spare = page
    return following


cdef inline void _close(queue_t *queue, unsigned level) noexcept nogil:
    """Mark the first bucket of the first level as empty."""
    queue.digits[level] &= queue.digits[level] - 1
    queue.levels ^= (<uint64_t> (queue.digits[level] == 0)) << level


cdef inline bint take(queue_t *queue, contact_t *contact) noexcept nogil:
    """Move the earliest contact to `contact`, or do a little filing and return False.

    The queue must not be empty. After False, add nothing before a contact has been taken.
    """
    cdef page_t *page = queue.unfiled
    cdef Py_ssize_t i, first
    if page != NULL:
        for i in range(page.size):
            add(queue, &page.contacts[i])
        queue.unfiled = _recycle(queue, page)
        return False

    cdef unsigned level = _lowest_bit(queue.levels)
    cdef page_t **bucket = &queue.buckets[(level << DIGIT) + _lowest_bit(queue.digits[level])]
    cdef uint64_t earliest, key
    page = bucket[0]
    first = page.size - 1
    if level > 0:  # At level 0, the times of a bucket are equal.
        earliest = _bits(page.contacts[first].time)
        if page.size > SEARCHED or page.next != NULL:
            queue.base = earliest >> (DIGIT * level) << (DIGIT * level)
            queue.unfiled = page
            _close(queue, level)
            return False
        for i in range(page.size - 1):
            key = _bits(page.contacts[i].time)
            first = i if key < earliest else first
            earliest = min(key, earliest)
    contact[0] = page.contacts[first]
    page.size -= 1
    page.contacts[first] = page.contacts[page.size]
    if page.size == 0:
        bucket[0] = _recycle(queue, page)
        if bucket[0] == NULL:
            _close(queue, level)
    return True
