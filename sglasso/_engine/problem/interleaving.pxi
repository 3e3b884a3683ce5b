# Dealing a component's panels into batches, so that the runs of one batch lie far apart in the graph.
#
# Batches cost one thread up to a quarter more time, because each run starts with a cold cache. So they are for
# components whose sweeps are long.

cdef int LEAST_SIZE_TO_BATCH = 3000
# A batch has this multiple of sqrt(p) runs, up to a cap. More would serve more threads, but the rows of a region
# would have left the last cache too before its next run, and a sweep would gain less.
cdef double RUNS_PER_ROOT = 1.0 / 6
cdef int MOST_RUNS = 128


def batch_from(int size):
    """Sets the least size, so that tests reach batches quickly, and returns the old one. No solve may be running."""
    global LEAST_SIZE_TO_BATCH
    size, LEAST_SIZE_TO_BATCH = LEAST_SIZE_TO_BATCH, size
    return size


cpdef int runs_in_batch(int p) noexcept nogil:
    """The most threads that can share a sweep of p variables."""
    return 1 if p < LEAST_SIZE_TO_BATCH else min(2 * <int>(RUNS_PER_ROOT * sqrt(p) / 2 + 0.5), MOST_RUNS)


cdef void interleave_panels(Component* component, int* order) noexcept nogil:
    # Cuts the order into one region for each run. A batch then takes the next panel of every region.
    cdef int p = component.problem.p, mark = component.arena.count
    cdef int n_panels = p // PANEL, n_regions = runs_in_batch(p), panel, region, start
    cdef int* before = allocate_ints(&component.arena, p)
    if before == NULL:
        return
    memcpy(before, order, p * sizeof(int))
    component.most_runs = n_regions
    for panel in range(n_panels):
        region = panel % n_regions
        start = region * (n_panels // n_regions) + min(region, n_panels % n_regions)
        memcpy(order + panel * PANEL, before + (start + panel // n_regions) * PANEL, PANEL * sizeof(int))
    release_to(&component.arena, mark)
