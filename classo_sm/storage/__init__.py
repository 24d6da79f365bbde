"""The file format of saved results: see docs/saving.md. It knows no feature.

`archive` is the container, and `codec` stores any record in it. `values` stores numbers, labels and
frames; `formulas` what a formula learnt, with its `transforms`; and `inputs` the user's data.
"""
