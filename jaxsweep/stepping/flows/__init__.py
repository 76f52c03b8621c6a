"""Differential equations: coordinates, three methods, step control and dense output."""
