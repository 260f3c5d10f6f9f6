"""Endpoint labels, matrices and queries on them."""
