"""Workflow factories: wiring only."""
