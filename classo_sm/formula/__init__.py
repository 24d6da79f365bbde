"""From a formula and a table to a `Design`, and from new rows to the same columns.

`build` takes a `source` through these steps:

1. `syntax` reads the text, `terms` expands it, and `roles` settles what the dot stands for.
2. `whole_frame` computes what must see every row, `row_options` reads the weights, clusters and
   subset as `vectors`, and `rows` chooses the rows of the `table`.
3. `variables` evaluates each factor. Code goes through `dialect`, `expression`, `scope` and
   `running`; R's own are in `r_operators`, `r_functions`, `r_bases` and `r_factors`.
4. `plan` lists the columns, with `margins` and contrasts from `coding`, and `layout` multiplies
   them out.

`encoder` repeats the last steps for new rows, and `limits` refuses what is too large. `mistakes`,
`references`, `advice` and `meaning` speak up where a term is not what its writer meant.
"""

from .build import build_design, recluster
from .encoder import Encoder, NewRows
from .source import Source

__all__ = ["Encoder", "NewRows", "Source", "build_design", "recluster"]
