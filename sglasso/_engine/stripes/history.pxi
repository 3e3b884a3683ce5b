# The last two W of a path, whose extrapolation starts the next solve, and its rough S.
#
# They stay as the stripes left them, so a path keeps its first order of the variables. Those that join the component
# later come last. Only the largest component has such a history, and only in floats.

cdef struct KeptStripes:
    StripedDual newer, older  # W is NULL for none
    RoughSource rough  # in the newer one's order
    int most_kept  # one or two
    double stride  # the start is newer + stride * (newer - older)
    int* variables  # in the newer one's order, of which the older one's is the beginning
    int n_variables


cdef void drop_stripes(StripedDual* dual) noexcept nogil:
    free_block(dual.W)
    dual.W = NULL


cdef void drop_rough_source(KeptStripes* kept) noexcept nogil:
    free_block(kept.rough.entries)
    kept.rough.entries = NULL


cdef void forget_stripes(KeptStripes* kept) noexcept nogil:
    drop_rough_source(kept)
    drop_stripes(&kept.newer)
    drop_stripes(&kept.older)


@cython.final
cdef class StripedHistory:
    """One solve at a time may use it. A solve that the stripes do not finish leaves it empty."""

    cdef KeptStripes kept
    cdef object source  # of the rough S
    cdef int p

    def __cinit__(self, int p):
        self.p = p
        self.kept.variables = <int*>malloc(p * sizeof(int))
        if self.kept.variables == NULL:
            raise MemoryError

    def __dealloc__(self):
        forget_stripes(&self.kept)
        free(self.kept.variables)

    def __len__(self):
        return (self.kept.newer.W != NULL) + (self.kept.older.W != NULL)

    @property
    def has_all_variables(self):
        return self.kept.newer.W != NULL and self.kept.n_variables == self.p

    cdef KeptStripes* kept_for(self, source):
        if source is not self.source:
            drop_rough_source(&self.kept)
        self.source = source
        return &self.kept

    def plan(self, double stride, int most_kept):
        self.kept.stride, self.kept.most_kept = stride, most_kept

    def clear(self):
        forget_stripes(&self.kept)


cdef bint order_as_kept(Component* component, NearPairs* near, const KeptStripes* kept) noexcept nogil:
    # False, with nothing changed, unless the component has all the variables of the kept W.
    cdef const Problem* problem = &component.problem
    cdef int mark = component.arena.count, count = 0, j
    cdef int* order = allocate_ints(&component.arena, problem.p)
    cdef int* is_placed = allocate_ints(&component.arena, problem.p)
    while count < kept.n_variables and not component.arena.wanted:
        j = position_beside(&problem.source.partition, kept.variables[count], problem.variables[0])
        if j < 0:
            break
        order[count], is_placed[j] = j, True
        count += 1
    cdef bint has_all = count == kept.n_variables
    if has_all:
        for j in range(problem.p):
            if not is_placed[j]:
                order[count] = j
                count += 1
        permute_with_near_pairs(component, order, near)
    release_to(&component.arena, mark)
    return has_all


cdef struct Extrapolation:
    const StripedDual* out  # its W may be either of the kept ones
    KeptStripes kept


cdef inline size_t entries_of_stripe(const StripedDual* dual, int stripe) noexcept nogil:
    return max(dual.length - stripe * dual.width, 0) * dual.width


cdef void extrapolate_stripe(void* argument, Chunk chunk) noexcept nogil:
    # What only the newer W has is taken as it is, and what neither has is zero.
    cdef const Extrapolation* job = <Extrapolation*>argument
    cdef int stripe = chunk.number
    cdef float* out = <float*>stored_line(job.out, stripe, chunk.first)
    cdef const float* newer = <float*>stored_line(&job.kept.newer, stripe, chunk.first)
    cdef const float* older
    cdef size_t in_newer = entries_of_stripe(&job.kept.newer, stripe), in_older = 0, e
    cdef float stride = <float>job.kept.stride
    if job.kept.older.W != NULL:
        older = <float*>stored_line(&job.kept.older, stripe, chunk.first)
        in_older = entries_of_stripe(&job.kept.older, stripe)
        for e in range(in_older):
            out[e] = newer[e] + stride * (newer[e] - older[e])
    if out != newer:
        memcpy(out + in_older, newer + in_older, (in_newer - in_older) * sizeof(float))
    memset(out + in_newer, 0, (entries_of_stripe(job.out, stripe) - in_newer) * sizeof(float))


cdef void recall_stripes(Component* component, StripedDual* dual, KeptStripes* kept) noexcept nogil:
    # Gives `dual` its W, in the room of the kept one that is no longer needed if that has its size.
    cdef Extrapolation job = Extrapolation(dual, kept[0])
    cdef StripedDual* oldest = &kept.older if kept.most_kept == 2 else &kept.newer
    if oldest.W != NULL and oldest.length == dual.length and oldest.n_workers == dual.n_workers:
        dual.W, oldest.W = oldest.W, NULL
        charge_budget(&component.arena, striped_bytes(dual))
    else:
        dual.W = charged_block(&component.arena, striped_bytes(dual))
    dual.is_recalled = dual.W != NULL and share_stripes(component, dual, extrapolate_stripe, &job)
    drop_stripes(&kept.older)
    drop_stripes(oldest)


cdef bint recalls(Component* component, NearPairs* near, StripedDual* dual, KeptStripes* kept) noexcept nogil:
    # Whether the kept W serves. If so, the variables have its order, and `dual` has its start.
    if kept.newer.W != NULL and component.is_warm and dual.single and dual.width == kept.newer.width:
        if order_as_kept(component, near, kept):
            recall_stripes(component, dual, kept)
            return True
    forget_stripes(kept)
    return False


cdef Outcome open_stripes(
    Component* component, NearPairs* near, Ranked* strengths, StripedDual* dual, RoughSource* rough, KeptStripes* kept
) noexcept nogil:
    # Orders the variables, and gives `dual` its W and `rough` its S. `kept` may be NULL. Without a reach only a
    # kept W can start them, and it is TOO_SLOW if none does.
    if kept != NULL and recalls(component, near, dual, kept):
        if kept.rough.entries != NULL and kept.n_variables == component.problem.p:
            rough[0], kept.rough.entries = kept.rough, NULL
            charge_budget(&component.arena, rough.n_bytes)
            return interruption(component)
        drop_rough_source(kept)
    elif near.reach == NULL:
        return TOO_SLOW
    else:
        order_by_strength(component, near, strengths)
        dual.W = charged_block(&component.arena, striped_bytes(dual))
    return fill_rough_source(component, dual, rough)


cdef void keep_stripes(Component* component, StripedDual* dual, RoughSource* rough, KeptStripes* kept) noexcept nogil:
    # It takes over both from a solve that has converged.
    if dual.single:
        kept.older, kept.newer, kept.rough = kept.newer, dual[0], rough[0]
        kept.n_variables = component.problem.p
        memcpy(kept.variables, component.problem.variables, component.problem.p * sizeof(int))
        dual.W, rough.entries = NULL, NULL
