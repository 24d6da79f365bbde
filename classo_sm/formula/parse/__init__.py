"""From a formula's text to terms with their roles. Nothing here runs a user's code."""
