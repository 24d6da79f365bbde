"""Average effects where the controls may confound the treatment."""
