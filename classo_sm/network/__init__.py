"""`network`: the partial correlation of every pair of columns."""
