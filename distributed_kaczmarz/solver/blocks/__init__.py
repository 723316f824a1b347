"""Steps that take many rows at once: the linear model, its solvers, and damped descent."""
