"""What is asked of a regression once it is fitted."""
