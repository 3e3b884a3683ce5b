"""One problem, its solution and its file: `solve`, `fit`, `solve_many` and the prox."""
