"""One regression on its data: the standardised columns, the estimates and the notes."""
