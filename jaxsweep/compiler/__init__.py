"""Compile a JAX function of one cell into a kernel for CPU lanes or GPU threads.

This room knows nothing of dynamical systems. A function passes through it in this order:

- `lowering` turns its jaxpr into a `graph` of scalar operations, by the tables in `rules`;
- `passes` finds what differs between lanes, and drops needless masks and unused work;
- `partition` cuts the graph into short functions, and `frame` gives their values addresses;
- `assembly` writes those as LLVM IR, which `cpu` or `cuda` compiles and runs.
"""
