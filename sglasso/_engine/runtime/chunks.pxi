# Loops over a range in chunks, which the team shares and which can be stopped.

cdef enum:
    # The chunk for a pass over the rows of a matrix. Fewer share out better, and look at the clock more often.
    ROWS_AT_ONCE = 64

cdef struct Chunk:
    int first, end
    int number, worker

ctypedef void (*ChunkBody)(void* argument, Chunk chunk) noexcept nogil

cdef struct ChunkedLoop:
    ChunkBody body
    void* argument
    int length, width
    StopCheck* stop
    Shared is_cut_short


cdef inline int count_chunks(int length, int width) noexcept nogil:
    return (length + width - 1) // width


cdef void run_chunk(void* argument, int number, int worker) noexcept nogil:
    cdef ChunkedLoop* loop = <ChunkedLoop*>argument
    cdef int first = number * loop.width
    # Only the leader may write to its StopCheck. A loop of one chunk is too short to be worth stopping.
    if number and (should_stop(loop.stop) if worker == 0 else is_over(loop.stop, seconds())):
        shared_swap(&loop.is_cut_short, 1)
    else:
        loop.body(loop.argument, Chunk(first, min(first + loop.width, loop.length), number, worker))


cdef bint share_chunks(
    StopCheck* stop, ChunkBody body, void* argument, int length, int width, int n_workers=INT_MAX
) noexcept nogil:
    # False if it was told to stop, and left some out.
    cdef ChunkedLoop loop = ChunkedLoop(body, argument, length, width, stop, 0)
    share_loop(stop.seat, run_chunk, &loop, count_chunks(length, width), n_workers)
    return not shared_read(&loop.is_cut_short)


cdef int affordable_workers(StopCheck* stop, Arena* arena, int most, double bytes_each) noexcept nogil:
    # The helpers' scratch may take a quarter of the memory that is left.
    cdef int count = max(min(team_size(stop.seat), most), 1)
    while count > 1 and not affords(arena, 4 * (count - 1) * bytes_each):
        count -= 1
    return count
