"""From evaluated terms to the columns of a design."""
