"""From a source and options to named estimates in the user's units."""
