"""R's functions and operators, and the scope in which a formula's code finds them."""
