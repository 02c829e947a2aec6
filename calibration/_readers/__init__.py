"""Turn the option chains that people download into `Quotes`.

`files` tells formats apart, and `text`, `workbook`, `json_records` and `grid` make rows of cells
from them. `table` finds the contracts among those rows, with `headers`, `layout` and `titles`.
`numbers`, `dates` and `symbols` read single cells. The other modules each settle one thing that
only whole columns can, and `read` joins them.
"""

from calibration._readers.read import read_quotes

__all__ = ["read_quotes"]
