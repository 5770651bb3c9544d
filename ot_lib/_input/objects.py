"""What other libraries' objects hold. No library is imported: one that made an object is loaded."""

import sys
from math import prod
from typing import Any

import numpy as np
from scipy import sparse

from ..geometry import DOUBLE, Array

# Their operators have no matrix until the qubits are put in order.
_MATRIX_CALLS = {
    "pennylane": "pennylane.matrix(operator, wire_order=wires)",
    "cirq": "cirq.PauliSum.wrap(operator).matrix(qubits)",
    "openfermion": "openfermion.get_sparse_operator(operator, n_qubits)",
}
_CHANNELS = [
    f"qiskit.quantum_info.{name}" for name in ("SuperOp", "PTM", "Chi", "Kraus", "Stinespring")
]


def is_a(value: Any, *paths: str) -> bool:
    """Whether the value is of one of these classes, each named as ``module.Class``."""
    for path in paths if type(value) not in (np.ndarray, list) else ():
        module, _, name = path.rpartition(".")
        if isinstance(value, getattr(sys.modules.get(module), name, ())):
            return True
    return False


def is_ket(value: Any) -> bool:
    """Whether the value's own type says that it is a state vector. A bra counts as its ket."""
    if is_a(value, "qutip.Qobj"):
        return value.shape != (1, 1) and value.type in ("ket", "bra")
    return is_a(value, "qiskit.quantum_info.Statevector")


def _is_qiskit(value: Any) -> bool:
    kinds = () if isinstance(value, np.ndarray) else type(value).__mro__
    return any(kind.__module__.startswith("qiskit.quantum_info") for kind in kinds)


def shape_of(value: Any) -> tuple[int, ...] | None:
    """The shape that the value would have as an array, if it can tell without being expanded."""
    if _is_qiskit(value) and hasattr(value, "dim") and not is_a(value, *_CHANNELS):
        order = prod(factors_of(value))
        return (order,) if is_ket(value) else (order, order) if order > 1 else None
    shape = getattr(value, "shape", None)
    return tuple(shape) if isinstance(shape, tuple | list) else None


def factors_of(value: Any) -> tuple[int, ...]:
    """The orders of the tensor factors that an object declares, in the order of ``numpy.kron``."""
    if is_a(value, "qutip.Qobj"):
        sides = value.dims[value.type == "bra"]
        return tuple(int(n) for side in sides for n in np.ravel(side))
    if is_a(value, "qiskit.quantum_info.Choi"):
        return (*value.input_dims()[::-1], *value.output_dims()[::-1])
    if _is_qiskit(value):
        dims = getattr(value, "output_dims", None) or getattr(value, "dims", tuple)
        return tuple(dims())[::-1]
    return tuple(getattr(value, "_factors", ())) if is_a(value, "ot_lib.State") else ()


def stored_cells(value: Any) -> tuple[Array, ...] | None:
    """The indices of the entries that a sparse array stores, zeros included."""
    if sparse.issparse(value):
        return value.tocoo().coords
    if is_a(value, "torch.Tensor") and "sparse" in str(value.layout):
        return tuple(value.detach().cpu().to_sparse_coo().coalesce().indices().numpy())
    return None


def unwrap(value: Any) -> tuple[Array, float]:
    """An array of the value's entries, and the relative precision that they came in."""
    if is_a(value, "torch.Tensor"):
        return _from_torch(value)
    try:
        array = np.asarray(_expand(value))
    except (RuntimeError, TypeError):
        if not isinstance(value, list | tuple):
            raise
        parts, precisions = zip(*map(unwrap, value), strict=True)  # tensors, one by one
        return np.array(parts), max(precisions)
    if array.dtype.type.__module__ == "ml_dtypes":  # the short formats of JAX
        finfo, floating = sys.modules["ml_dtypes"].finfo, "float" in array.dtype.name
        return array.astype(float), float(finfo(array.dtype).eps) if floating else DOUBLE
    numbers = array.dtype.kind == "O" and not any(isinstance(x, str | None) for x in array.flat)
    if not numbers and array.dtype.kind not in "biufc":
        raise TypeError("it holds text or other objects")
    return array, max(DOUBLE, float(np.finfo(array.dtype).eps) if array.dtype.kind in "fc" else 0)


def _from_torch(tensor: Any) -> tuple[Array, float]:
    torch, tensor = sys.modules["torch"], tensor.detach().cpu()
    if not (tensor.is_floating_point() or tensor.is_complex()):
        return tensor.to_dense().numpy(), DOUBLE
    wide = tensor.to(torch.complex128 if tensor.is_complex() else torch.float64).to_dense()
    return wide.resolve_conj().resolve_neg().numpy(), torch.finfo(tensor.dtype).eps


def _expand(value: Any) -> Any:
    if np.ma.is_masked(value):
        raise ValueError(
            "it is masked. To forbid those cells, pass `cost.astype(float).filled(numpy.inf)`"
        )
    if isinstance(value, np.ndarray | list):
        return value
    if is_a(value, "pandas.Series", "pandas.DataFrame"):
        missing = value.isna().to_numpy()  # pandas.NA is no number
        return np.where(missing, np.nan, value.to_numpy()) if missing.any() else value.to_numpy()
    if call := _MATRIX_CALLS.get(type(value).__module__.partition(".")[0]):
        raise TypeError(f"pass its matrix, `{call}`")
    vectorised = is_a(value, "qutip.Qobj") and (
        value.superrep == "super" or "operator-" in value.type
    )
    if vectorised or is_a(value, *_CHANNELS):
        raise TypeError("it is a superoperator or a stacked matrix, and acts on no joint state")
    # A label of a table can pass for a method, so ask the type.
    for method in ("full", "toarray", "to_matrix"):
        if callable(getattr(type(value), method, None)):
            return getattr(value, method)()
    return value
