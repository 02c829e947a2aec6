"""Turn the option chains that people download into `Quotes`.

`grid` makes rows of cells from a source. `table` finds the contracts among those rows, with
`headers`, `layout` and `titles`. `numbers`, `dates` and `symbols` read single cells.
`underlying`, `calendar`, `contracts`, `style` and `volatilities` settle what only whole columns
can, and `read` joins them.
"""

from calibration._readers.read import read_quotes

__all__ = ["read_quotes"]
