"""The workloads as written without jaxsweep. Tangents are renormalised every 8 steps."""
