"""Equilibria, continuation and normal forms, from the model alone. No sweeps and no files."""
