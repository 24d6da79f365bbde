"""`cox`, and the conditional logit, whose likelihood is a Cox model's."""
