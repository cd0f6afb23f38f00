"""The quadratic subproblem of a Newton step: its Hessian's factor, and the active-set methods."""
