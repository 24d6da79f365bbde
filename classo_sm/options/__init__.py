"""What may be asked of a fit, and the checks of it."""
