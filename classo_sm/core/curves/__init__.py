"""Find the curves, steps and products through which controls act. Begin with `search`."""
