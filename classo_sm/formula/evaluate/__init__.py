"""From a term's code to its values, on the fit's rows or on new ones."""
