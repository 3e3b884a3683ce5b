# A second thread for the largest component. Its row products are limited by one core's memory bandwidth.
#
# The owner offers half of a product and computes the other half. If the offer has not been taken by then, it
# takes it back, so a partner that is absent or descheduled costs nothing. The result is the same either way.

cdef enum:
    # Products with fewer multiplications than this take less time than passing them over.
    LEAST_SHARED_WORK = 30000

cdef struct Product:
    const Storage* storage
    void* out
    const void* matrix
    Py_ssize_t ld
    const int* rows
    const double* coefficients
    int count, length


cdef struct Partner:
    Product offer
    long offered, done, present, dismissed


cdef inline void compute(const Product* product) noexcept nogil:
    product.storage.combine(
        product.out, product.matrix, product.ld, product.rows, product.coefficients, product.count,
        product.length,
    )


cdef void compute_shared(Product product, size_t item_size, Partner* partner) noexcept nogil:
    if partner == NULL or <double>product.count * product.length < LEAST_SHARED_WORK:
        compute(&product)
        return
    cdef int own = product.length // (2 * PANEL) * PANEL
    partner.offer = product
    partner.offer.out = <char*>product.out + own * item_size
    partner.offer.matrix = <const char*>product.matrix + own * item_size
    partner.offer.length -= own
    product.length = own
    shared_swap(&partner.offered, 1)
    compute(&product)
    if shared_swap(&partner.offered, 0):
        compute(&partner.offer)
        return
    cdef long waits = 0
    while not shared_read(&partner.done):
        waits += 1
        wait_a_little(waits)
    shared_swap(&partner.done, 0)


cdef void assist(Partner* partner, Watch* watch) noexcept nogil:
    cdef long waits = 0
    if shared_swap(&partner.present, 1):
        return
    while not shared_read(&partner.dismissed):
        if shared_read(&partner.offered) and shared_swap(&partner.offered, 0):
            compute(&partner.offer)
            shared_swap(&partner.done, 1)
            waits = 0
        waits += 1
        wait_a_little(waits)
        if waits % 64 == 1 and must_stop(watch):
            return
