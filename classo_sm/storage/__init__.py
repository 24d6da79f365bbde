"""The file format of saved results, and nothing else knows it: see docs/saving.md.

`archive` is the container, and `schema` lists the keys. `values` stores numbers, labels and
frames; `formulas` what a formula learnt, with its `transforms`. `writing` and `reading` put
them together.
"""
