"""The small controls in the predictor of a binary or a Cox model."""
