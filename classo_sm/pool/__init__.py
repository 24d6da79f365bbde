"""Fits of multiply imputed data, joined by Rubin's rules."""
