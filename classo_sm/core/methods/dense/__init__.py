"""The default estimator, which does not need sparsity. Begin with `linear`."""
