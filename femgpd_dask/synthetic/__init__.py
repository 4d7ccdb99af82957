"""Seeded simulators for the demo, tests and benchmarks."""
