"""How strong a confounder that was never measured would have to be."""
