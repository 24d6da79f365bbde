"""Standardised data, the working model that stands in for a family, and the loop that solves."""
