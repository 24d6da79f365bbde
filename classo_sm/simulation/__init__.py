"""Simulated data, and coverage studies on it."""
