"""`scan`: a test of every column, given all the others; and tests of groups of them."""
