"""The rule for each JAX primitive that the compiler knows, by its name."""

from jaxsweep.compiler.rules import control, elementwise, indexing, reductions, structure
from jaxsweep.compiler.rules.operation import Rule

RULES: dict[str, Rule] = {
    **elementwise.RULES,
    **structure.RULES,
    **indexing.RULES,
    **reductions.RULES,
    **control.RULES,
}
#: Primitives that only wrap a jaxpr, and the parameter that holds it.
CALLS = {
    "jit": "jaxpr",
    "remat2": "jaxpr",
    "closed_call": "call_jaxpr",
    "eval_jaxpr": "call_jaxpr",
    "custom_jvp_call": "call_jaxpr",
    "custom_vjp_call": "call_jaxpr",
    "custom_vmap_call": "call",
}
