"""The workloads as one would write them without jaxsweep. Tangents are renormalised every 8 steps."""
