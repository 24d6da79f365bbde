"""Panels with a lagged outcome beside the units' effects."""
