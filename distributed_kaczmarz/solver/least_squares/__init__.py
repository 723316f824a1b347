"""The Levenberg-Marquardt method that `Auto` and `fit` share.

The problem:

    model.py                the problem at a current point. It joins the next three
    stacked_rows.py         the equations and the sets, as one list of rows (with `curved_sets.py`)
    bounds.py               the box
    jacobian_operator.py    the rows' Jacobian, as a matrix (`row_buffer.py`) or by products (`products.py`)

The method:

    levenberg_marquardt.py  the descent and its line search. Start here
    damping.py              the rule for the damping λ
    active_set.py           one step that respects the bounds and the inequalities
    model_solver.py         the linear solver for such a step
    noise.py                an estimate of the noise in f, by which the end of a descent is judged
"""
