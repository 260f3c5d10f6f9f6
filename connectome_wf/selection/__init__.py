"""Choosing the fascicles that explain the data."""
