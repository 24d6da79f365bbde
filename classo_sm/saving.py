"""Write results to the versioned file format."""
