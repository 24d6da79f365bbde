"""Average effects in a declared trial."""
