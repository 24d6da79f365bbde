"""What is inferred from a `Fit`, beyond its covariance."""
