"""What the user gets back: labelled estimates, tests, tables and summaries."""
