"""Candidate fascicles: one integrator, several direction rules."""
