# What differs between operating systems; platform.h says what each does.

cdef extern from "platform.h" nogil:
    double seconds()
    void* aligned_block(size_t n_bytes)
    void free_block(void* block)
    unsigned flush_subnormals()
    void restore_subnormals(unsigned mode)
    ctypedef long long Shared
    Shared shared_add(Shared* x, Shared n)
    Shared shared_swap(Shared* x, Shared n)
    Shared shared_read(Shared* x)
    int highest_bit(uint64_t bits)
    int count_bits(uint64_t bits)
    void yield_core()
