"""The parts of `benchmarks.operator_scale`: a real control plane, and all else simulated."""
