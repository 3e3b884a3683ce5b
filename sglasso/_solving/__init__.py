"""One problem, its solution and its file: `solve`, `fit`, `solve_many`, `reweight` and the prox."""
