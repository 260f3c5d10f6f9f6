"""Accuracy and speed beside other tools. Run each with ``python -m benchmarks.NAME``."""
