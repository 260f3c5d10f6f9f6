"""Phantoms that only the benchmarks and the tests use."""
