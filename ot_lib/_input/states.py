"""Read a quantum state, and tell its small eigenvalues from its noise."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.sparse import csgraph

from ..errors import InvalidProblem, warn
from ..geometry import DOUBLE, Array, add_adjoint
from . import arrays, objects
from .labels import Axis, square_up
from .marginals import Marginal, clip, rescaling
from .memory import require_memory
from .options import real_number

# Noise has no sign, so positive eigenvalues up to this many times a negative one are noise too.
_NOISE_SPREAD = 4
# An eigenvalue that is kept, but within this factor of the noise, may be noise all the same;
# but not one above this share of the largest, however short the format.
_DOUBTFUL, _PLAIN = 16, 1 / 64
# The square root of a smaller share of the mass is below the rounding of any optimum.
_NEGLIGIBLE = 1e-33
_CLIPPING = (
    "with `w, v = numpy.linalg.eigh(state)`, pass "
    "`ot_lib.State(w.clip(0) * w.sum() / w.clip(0).sum(), v)`"
)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class State:
    r"""The state :math:`\sum_i\lambda_iv_iv_i^*`, given by its spectrum and taken exactly.

    A matrix cannot hold an eigenvalue below the rounding of its largest one, yet the optimum moves
    like the square root of it. Use a ``State`` as a marginal where that matters, or where you know
    which eigenvalues are noise. ``numpy.asarray`` gives its matrix.

    Only an eigenvalue below 1e-33 of the trace counts as zero, since even its root is lost in
    rounding. Potentials grow as an eigenvalue shrinks, so below about 1e-16 they keep few digits,
    though the bounds keep theirs.

    Parameters
    ----------
    eigenvalues
        :math:`r` numbers, none negative. Those that are left out are zero.
    eigenvectors
        An :math:`n\times r` matrix with orthonormal columns, as from :func:`numpy.linalg.eigh`, or
        a list of :math:`r` kets.

    Examples
    --------
    >>> State([1, 1e-20], [[1, 0], [0, 1]])
    State(order=2, rank=2)
    """

    eigenvalues: Array
    eigenvectors: Array
    _precision: float
    _factors: tuple[int, ...]

    def __init__(self, eigenvalues: Any, eigenvectors: Any) -> None:
        values, precision, _ = arrays.read_array(eigenvalues, "the eigenvalues")
        vectors, factors = _read_columns(eigenvectors)
        if values.shape != vectors.shape[1:]:
            raise InvalidProblem(
                f"The eigenvalues have shape {values.shape}, but there are {vectors.shape[1]} "
                "eigenvectors. Each is a column of its matrix."
            )
        values = arrays.real_part(values, "the eigenvalues", precision)
        remedy = "`w.clip(0) * w.sum() / w.clip(0).sum()`"
        values = clip(values, "the state", "eigenvalue", len(vectors) * precision, remedy)
        values.flags.writeable = vectors.flags.writeable = False
        vars(self).update(eigenvalues=values, eigenvectors=vectors)
        vars(self).update(_precision=precision, _factors=factors)

    @classmethod
    def gibbs(cls, hamiltonian: Any, beta: float) -> Self:
        r"""The thermal state :math:`e^{-\beta H}/\operatorname{Tr}e^{-\beta H}`, however cold.

        ``beta`` is any real number. At ``numpy.inf`` the ground states share the mass equally.
        """
        matrix, precision, *_ = read_operator(hamiltonian, "the Hamiltonian")
        energies, vectors, _ = _by_blocks(matrix)
        beta = real_number(beta, "beta")
        gaps = abs(energies - (energies.max() if beta < 0 else energies.min()))
        if np.isinf(beta):
            weights = 1.0 * (gaps <= _noise(len(gaps), precision) * abs(energies).max())
        else:
            with np.errstate(over="ignore", under="ignore"):
                weights = np.exp(-abs(beta) * gaps)
        state = cls(weights / weights.sum(), vectors)
        vars(state)["_factors"] = objects.factors_of(hamiltonian)
        return state

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.asarray(_compose(self.eigenvalues, self.eigenvectors), dtype)

    def __repr__(self) -> str:
        return f"State(order={len(self.eigenvectors)}, rank={np.count_nonzero(self.eigenvalues)})"


def read_operator(value: Any, name: str) -> tuple[Array, float, Array | None, Axis | None]:
    """A Hermitian matrix, as from ``read_array``, and the axis of its rows if they have labels."""
    matrix, precision, exact = arrays.read_array(value, name, matrix=True)
    matrix, axis = square_up(matrix, value, name)
    exact = None if exact is None else square_up(exact, value, name)[0]
    return arrays.hermitian_part(matrix, name, precision), precision, exact, axis


def _read_columns(value: Any) -> tuple[Array, tuple[int, ...]]:
    """Orthonormal columns, and the tensor factors that they declare."""
    listed = isinstance(value, list | tuple | np.ndarray) and np.iterable(value) and len(value)
    kets = listed and all(map(objects.is_ket, value))
    factors = objects.factors_of(value[0] if kets else value)
    if kets:
        value = [_read_ket(ket, "an eigenvector") for ket in value]
    vectors, precision, _ = arrays.read_array(value, "the eigenvectors", matrix=True)
    vectors = vectors.T if kets else vectors
    if vectors.ndim != 2 or not 0 < vectors.shape[1] <= vectors.shape[0]:
        raise InvalidProblem(
            f"Expected the eigenvectors as the columns of a matrix, not shape {vectors.shape}."
        )
    arrays.refuse_entries(np.isinf(vectors), vectors, "the eigenvectors", "")
    defect = abs(vectors.conj().T @ vectors - np.eye(vectors.shape[1])).max()
    if not defect <= max(arrays.MENDABLE, 4 * arrays.few_roundings(precision)):
        raise InvalidProblem(
            f"The eigenvectors must be orthonormal, but their products are off by {defect:.2g}. "
            "For a mixture of other vectors, pass `(v * w) @ v.conj().T` in place of a State."
        )
    if defect > 4 * _noise(len(vectors), DOUBLE):  # the nearest columns that are orthonormal
        left, _, right = np.linalg.svd(vectors, full_matrices=False)
        vectors = left @ right
    return vectors, factors


def _read_ket(value: Any, name: str) -> Array:
    vector = arrays.read_array(value, name)[0].ravel()
    arrays.refuse_entries(np.isinf(vector), vector, name, "")
    return vector.conj() if getattr(value, "isbra", False) else vector


def _compose(weights: Array, vectors: Array) -> Array:
    order = len(vectors)
    require_memory(arrays.MATRIX_BYTES * order**2, f"A state of order {order}")
    with np.errstate(under="ignore"):
        return add_adjoint((vectors * (weights / 2)) @ vectors.conj().T)


def _noise(order: int, precision: float) -> float:
    """How far from zero, relative to the largest eigenvalue, rounding leaves a vanishing one."""
    return max(4, order) * DOUBLE if precision == DOUBLE else precision


def read_state(value: Any, name: str) -> Marginal:
    """A marginal from a matrix, a ket or a :class:`State`."""
    if isinstance(value, Marginal):  # read before, and any warning has been given
        return value
    axis, exact, rescaled, factors = None, None, rescaling(value), objects.factors_of(value)
    if isinstance(value, State):
        values, vectors, precision = value.eigenvalues, value.eigenvectors, value._precision
        array, kept = np.asarray(value), values > 0
        rescaled = "ot_lib.State({0}.eigenvalues * {1}, {0}.eigenvectors)"
    elif objects.is_ket(value):
        vector, precision = _read_ket(value, name)[:, None], DOUBLE
        values = clip(np.array([np.vdot(vector, vector).real]), name, "eigenvalue", precision, "")
        array, vectors, kept = _compose(np.ones(1), vector), vector / values**0.5, values > 0
    else:
        array, precision, exact, axis = read_operator(value, name)
        values, vectors, kept = _spectrum(array, name, precision)
    mass, order = values.sum(), np.argsort(-values, kind="stable")
    kept &= values / mass > _NEGLIGIBLE
    weights, vectors = values[order[kept[order]]], vectors[:, order[kept[order]]]
    weights *= mass / weights.sum()
    if not kept.all() and abs(values[~kept]).sum() > 16 * DOUBLE * len(array) * weights[0]:
        array = _compose(weights, vectors)
    return Marginal(array, weights, vectors, precision, rescaled, axis, exact, factors)


def _spectrum(matrix: Array, name: str, precision: float) -> tuple[Array, Array, Array]:
    """The eigenvalues and eigenvectors, and which of them are not noise.

    The optimum moves like the square root of a discarded eigenvalue, so only noise may go.
    """
    values, vectors, scales = _by_blocks(matrix)
    noise = _noise(len(matrix), precision)
    clip(values, name, "eigenvalue", noise, _CLIPPING)
    if values.min() > _DOUBTFUL * noise * values.max():
        return values, vectors, values > 0
    levels = np.maximum(noise * scales, -_NOISE_SPREAD * values.min())
    kept = (values > levels) | (values == values.max())
    doubtful = kept & (values < np.minimum(_DOUBTFUL * levels, _PLAIN * values.max()))
    if precision > DOUBLE and values.min() > -_noise(len(matrix), DOUBLE) * values.max():
        # As it stands the matrix is a state, so nothing shows that what was dropped is noise.
        doubtful |= ~kept & (values > _noise(len(matrix), DOUBLE) * values.max())
    if doubtful.any():
        worst = np.flatnonzero(doubtful)[values[doubtful].argmax()]
        worth = (values[doubtful].sum() / values.sum()) ** 0.5
        warn(
            f"The eigenvalue {values[worst]:.2g} of {name} may be noise, and was "
            f"{'kept' if kept[worst] else 'dropped'}. The other choice could move the optimum by "
            f"about {worth:.0e} of the mass times the spread of the cost, which the bracket does "
            "not show. To decide, pass `ot_lib.State(w, v)` with the eigenvalues that you trust."
        )
    return values, vectors, kept


def _by_blocks(matrix: Array) -> tuple[Array, Array, Array]:
    """Diagonalise each block that exact zeros set apart, and give the scale of its noise.

    That is its own largest eigenvalue, or nothing if it is a single entry. Eigenvectors that keep
    to their blocks also keep the zeros of a cost, from which a solver gains.
    """
    if matrix.all() and len(matrix) > 1:
        values, vectors = np.linalg.eigh(matrix)
        return values, vectors, np.full(len(matrix), values[-1])
    values, vectors = matrix.diagonal().real.copy(), np.eye(len(matrix), dtype=matrix.dtype)
    scales = np.zeros(len(matrix))
    if np.count_nonzero(matrix) > np.count_nonzero(values):
        blocks = csgraph.connected_components(matrix != 0, directed=False)[1]
        for block in np.flatnonzero(np.bincount(blocks) > 1):
            members = np.flatnonzero(blocks == block)
            square = np.ix_(members, members)
            values[members], vectors[square] = np.linalg.eigh(matrix[square])
            scales[members] = values[members[-1]]
    return values, vectors, scales
