"""The X~ that does not assume sparsity, and the choice between it and the node-wise one."""
