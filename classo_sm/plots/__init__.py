"""Figures, drawn from plain arrays and frames. matplotlib is imported on first use."""
