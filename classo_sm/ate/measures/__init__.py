"""What an average effect is an effect on: a mean, a risk by some time, or a quantile."""
