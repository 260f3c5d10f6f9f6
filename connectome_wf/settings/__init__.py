"""Frozen settings; each default is written once, here."""
