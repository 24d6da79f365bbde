"""Which rows are used, and the options that give a value for each."""
