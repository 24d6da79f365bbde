"""From a formula and a table to a `Design`, and from new rows to the same columns.

`build` takes a `source` through these steps:

1. `syntax` reads the text, `terms` expands it, and `roles` settles what the dot stands for.
2. `rows` chooses the rows of the `table`.
3. `variables` evaluates each factor; Python code goes through `expression` and `scope`.
4. `plan` lists the columns, with contrasts from `coding`, and `layout` multiplies them out.

`encoder` repeats the last steps for new rows, and `limits` refuses what is too large.
"""

from .build import build_design, recluster
from .encoder import Encoder, NewRows
from .source import Source

__all__ = ["Encoder", "NewRows", "Source", "build_design", "recluster"]
