"""Randomised trials: the assignment, the tests that redraw it, and the prognostic score."""
