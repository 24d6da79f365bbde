"""From a formula and a table to a `Design`, and from new rows to the same columns.

`build` takes a `source` through these steps:

1. `parse` reads the text, expands it into terms, and settles what the dot stands for.
2. `rows` reads the weights, clusters and subset, and chooses the rows of the `table`.
3. `evaluate` runs each term's code, with the functions of `r_language`.
4. `matrices` lists the columns, with their contrasts, and multiplies them out.

`encoder` repeats the last steps for new rows, and `limits` refuses what is too large. `mistakes`
and `meaning` speak up where a term is not what its writer meant.
"""

from .build import build_design
from .encoder import Encoder, NewRows
from .source import Source

__all__ = ["Encoder", "NewRows", "Source", "build_design"]
