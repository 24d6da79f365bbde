"""`ate`: doubly robust average treatment effects."""
