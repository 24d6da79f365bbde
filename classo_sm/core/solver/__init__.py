"""The Lasso and root kernels, and how they compile."""
