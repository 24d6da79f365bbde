"""What every result shares: estimates, hypotheses, summaries, tables and saving."""
