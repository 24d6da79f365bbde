"""Numerical work on arrays alone: nothing here knows pandas, patsy or a name."""
