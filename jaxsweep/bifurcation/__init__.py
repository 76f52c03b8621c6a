"""Equilibria, continuation and normal forms, from the model alone. No sweeps and no files.

There are two halves. The search for equilibria is pure JAX, so it can be mapped over cells:
`search` runs `newton` on the `residual` from many `starts` and keeps the distinct `roots`, and
`linear_stability` classifies them. `survey` does both, and checks that their indices add up. A
conserved sum of states is first held still by `totals`.

Continuation is NumPy, and reaches JAX only through `compiled`. `diagram` takes `seeds` from the
search, and `continuation` follows one of the `defining_systems` from each, in the coordinates of
a `chart`, with a `corrector`, until the curve meets one of its `endings`. `special_points` finds
the `zeros` of test functions on those `curves`, and tells their kind and criticality from
`centre_manifold` and `normal_forms`.

Words used throughout:

- A population is *absent* if it is exactly 0. Every other state is *present*.
- A *face* is the part of the state space in which a given set of populations is absent.
- A *transverse* eigenvalue belongs to the absent populations, and tells whether they can invade.
- A *map cycle* is treated as an equilibrium of the map applied `period` times.
- A *box* is the range that a user allows a state. Its *scale* is a typical size.
- A *turn* of an angle is its period.
- A *slot* is a place for one equilibrium in a cell's arrays, which have a fixed length.
- A *start* is a guess for Newton's method. A *seed* is a solution from which a curve is followed.
- A *branch* is a curve of equilibria over one parameter. A *bifurcation curve* is over two.
"""
