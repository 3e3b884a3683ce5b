"""Other solvers of the graphical lasso. None is distributed here."""
