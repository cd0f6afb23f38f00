"""The compiled kernels of cpp/. Import them as `levels.native`.

Each checks its arrays' types and sizes, releases the GIL, and starts no thread. Outputs are float64
unless it says otherwise. An empty vector stands for no shift, scale, target, weights or offsets.
`sums` has two rows, of totals and of what their rounding has lost.
"""

from ihsbench.kernels.arrays import Array

GAUSSIAN_TILE: int

def usable_levels() -> list[str]:
    """The builds that this processor can run, the widest last."""

class Storage:
    """Some rows of A, of float32 or float64, which are read in place."""

    @staticmethod
    def dense(rows: Array, /) -> Storage: ...
    @staticmethod
    def columns(columns: Array | list[Array], /) -> Storage: ...
    @staticmethod
    def sparse(indptr: Array, indices: Array, data: Array, d: int, /) -> Storage: ...
    def rows(self, lo: int, hi: int, /) -> Storage: ...

# Copies.

def write_rows(A: Storage, out: Array, /) -> None: ...
def write_seen(
    A: Storage, shift: Array, rest: Array, scale: Array, weights: Array, out: Array, /
) -> None:
    """√weights · (A − shift − rest) / scale, for dense rows."""

def write_columns(A: Storage, chosen: Array, out: Array, /) -> None: ...
def write_kept(A: Storage, places: Array, indptr: Array, indices: Array, data: Array, /) -> None:
    """Sparse column j moves to places[j], unless that is negative. It needs one spare value."""

# Passes. Row a is fitted by (a − shift)ᵀx and a constant. Sparse rows take no shift.

def add_gradient(
    A: Storage,
    x: Array,
    shift: Array,
    subtracted: float,
    b: Array,
    weights: Array,
    b_mean: float,
    sums: Array,
    /,
) -> None:
    """For the residuals r: Aᵀr, ‖r‖², the fit's sum of squares and Σr, all weighted."""

def add_loss(
    A: Storage,
    x: Array,
    shift: Array,
    intercept: float,
    formula: str,
    power: float,
    b: Array,
    weights: Array,
    offsets: Array,
    curvatures: Array,
    sums: Array,
    /,
) -> None:
    """As `add_summary` for rows that weigh wℓ″, which go to `curvatures`; then Σwℓ and its size."""

def add_batch(
    A: Storage,
    X: Array,
    fits: int,
    classes: int,
    formula: str,
    power: float,
    b: Array,
    weights: Array,
    offsets: Array,
    roles: Array,
    training: Array,
    testing: Array,
    descent: Array,
    losses: Array,
    curvatures: Array,
    /,
) -> None:
    """The losses and gradients of many fits at once. See `Batch` in cpp/batch.h."""

# Summaries and Gram matrices.

def add_summary(
    A: Storage, shift: Array, b: Array, weights: Array, b_mean: float, sums: Array, /
) -> None:
    """Aᵀb, the columns' sums and their squares; then Σb, Σw, Σb², and two unused places."""

def add_gram(
    A: Storage,
    shift: Array,
    b: Array,
    weights: Array,
    b_mean: float,
    sums: Array,
    in_float32: bool,
    room: Array,
    upper: Array,
    /,
) -> None:
    """The same for dense rows, and AᵀA on and above the diagonal of a square of `gram_side`.

    `room` begins as `gram_side` · `gram_depth` zeros.
    """

def gram_side(d: int, /) -> int: ...
def gram_depth(d: int, /) -> int:
    """How many rows `add_gram` multiplies at a time."""

def mirror(upper: Array, out: Array, /) -> None: ...
def add_half_gram(A: Storage, weights: Array, half: Array, /) -> None:
    """For sparse rows, so that half + halfᵀ is AᵀA."""

def add_half_grams(A: Storage, weights: Array, half: Array, /) -> None:
    """The same for [A, 1] and eight columns of weights. `half` has eight values for each pair."""

def add_transpose(half: Array, /) -> None: ...
def count_pairs(A: Storage, /) -> float:
    """The products that `add_half_gram` would form."""

# Sketches. `start` is the number of A's first row in the whole matrix.

def write_draws(key: int, out: Array, /) -> None:
    """The first outputs of the random stream, as uint64."""

def stream_sjlt(A: Storage, key: int, start: int, bands: int, SA: Array, /) -> None:
    """Add to SA, which is quickest if that is `padded`."""

def stream_sjlt_with_gradient(
    A: Storage, key: int, start: int, bands: int, SA: Array, x: Array, b: Array, sums: Array, /
) -> None:
    """That and `add_gradient`, from one read of dense rows."""

def gather_sjlt(
    A: Storage,
    key: int,
    start: int,
    bands: int,
    m: int,
    band: int,
    top: int,
    shift: Array,
    rest: Array,
    scale: Array,
    weights: Array,
    adds: bool,
    part: Array,
    /,
) -> None:
    """Write, or add to, one band's rows of SA from `top` on. Only dense rows take the view."""

def add_srht_block(
    A: Storage,
    key: int,
    start: int,
    sampled: Array,
    first_panel: int,
    end_panel: int,
    room: Array,
    SA: Array,
    /,
) -> None:
    """For rows within one block. `room` has the shape of a panel."""

def write_gaussian(key: int, first_column: int, first_tile: int, out: Array, /) -> None:
    """Consecutive tiles of √m · S, with a row of `out` for each column."""

def add_gaussian_tile(
    A: Storage, B: Array, key: int, start: int, tile: int, sums: Array, /
) -> None:
    """Add the transposed product of one tile of √m · S with the sparse [A, B]."""

# A symmetric H, and its upper-triangular factor R.

def write_symmetric_product(H: Array, p: Array, out: Array, /) -> None:
    """Hp, reading only the rows where p is not zero."""

def write_permuted(H: Array, order: Array, out: Array, /) -> None:
    """The upper triangle of H[order][:, order]."""

def write_factor_products(R: Array, p: Array, Rp: Array, Hp: Array, /) -> None: ...
def add_outer(R: Array, u: Array, v: Array, /) -> None:
    """Overwrite R with the triangular factor of R + uvᵀ."""

# The subproblem of `qp.active_set`, as the six rows that `in_steps` gives.

def coordinate_descent(problem: Array, H: Array, p: Array, descent: Array, /) -> None:
    """Improve p and descent = g − Hp, until the pattern of signs and bounds settles."""

def pivot(
    problem: Array, budget: float, spend_all: bool, R: Array, order: Array, p: Array, /
) -> bool:
    """Make p optimal, keeping RᵀR = H[order][:, order]. Return whether the pivots ended."""

def follow(
    problem: Array,
    R: Array,
    order: Array,
    p: Array,
    damping: Array,
    multipliers: Array,
    out: Array,
    /,
) -> bool:
    """The same for each multiple of the costs in turn, with a row of `out` for each."""

# The rows of M are sparse columns, and each fit has a lane. See `solvers.path.coordinates`.

def write_lane_sums(M: Storage, weights: Array, sums: Array, squares: Array, /) -> None:
    """Each column's weighted sum, and that of its squares unless `squares` has no rows."""

def add_lane_fits(M: Storage, curvatures: Array, P: Array, fits: Array, /) -> None:
    """Add curvatures · AP."""

def sweep_lanes(
    M: Storage, curvatures: Array, table: Array, X: Array, Z: Array, fits: Array, moved: Array, /
) -> None:
    """Update Z and fits = curvatures · A(Z − X). Write each lane's sum of squared moves."""

def conjugate_step(
    M: Storage,
    curvatures: Array,
    table: Array,
    preconditioner: Array,
    Z: Array,
    residual: Array,
    direction: Array,
    product: Array,
    sizes: Array,
    gains: Array,
    /,
) -> None:
    """Update Z and the next four by a step of conjugate gradients. Write each lane's gain."""
