"""Nipype execution plugins."""
