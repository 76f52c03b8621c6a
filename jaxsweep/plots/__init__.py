"""Figures of results. This room does not import JAX."""
