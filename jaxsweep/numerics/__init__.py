"""Arithmetic and small linear algebra in JAX. This room knows nothing of models."""
