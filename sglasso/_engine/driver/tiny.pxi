# The Solver's steps for a tiny, plain problem, with no Python object between them.

def solve_tiny(matrix, int p, double l12, double l1, bint penalize_diagonal, double tol, int max_iter):
    """Omega's rows, the degrees, the gap, the iterations, and the trace and penalty. None unless it converges."""
    cdef Solver solver = Solver.__new__(Solver)
    cdef int worst
    solver.deadline, solver.settings = INFINITY, Settings(tol, max_iter, AUTO, False)
    solver.problem = blank_problem(solver.allocate(p, 1), p)
    solver.problem.l12, solver.problem.l1, solver.problem.penalize_diagonal = l12, l1, penalize_diagonal
    solver.take_source(dense_source(matrix_data(matrix), p))
    if not (solver.variances_are_good and solver.solve_alone(True)):
        return None
    cdef Report total = solver.total_report(&worst)
    if total.outcome != CONVERGED:
        return None
    return solver.compressed_rows(), solver.copied_degrees(), total.gap, total.n_iter, total.trace_and_penalty
