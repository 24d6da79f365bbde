"""What every figure shares, and the drawing of intervals. matplotlib is imported on first use."""
