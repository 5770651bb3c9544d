"""Hermitian matrices on a tensor product, with the positive semidefinite cone."""
