"""The path solver: a batch of fits, such as the folds of a cross-validation, along falling λ.

| read        | for                                                                       |
|-------------|---------------------------------------------------------------------------|
| `solve`     | the entry, `solve_path`                                                   |
| `values`    | what goes in and comes out: a `PenaltyPath` for each fit, and a `Path`    |
| `batch`     | where exact gradients come from: one read of A for all fits, or their AᵀA |
| `lockstep`  | Newton's method for all the fits at once, on a working set                |
| `curvature` | the old Hessians that it steps with, by factors or else by `coordinates`  |
| `gram`      | least squares on few columns, where AᵀA gives the whole path at once      |

Its solutions are good enough for held-out scores, or to show which columns a single fit uses. One
that is to be reported is then certified by Newton's method, which starts from it.
"""
