"""Marginal effects, and a variable's adjusted curve."""
