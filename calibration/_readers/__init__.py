"""Turns the option chains that people download into `Quotes`.

`formats` makes rows of cells from a file, with the help of `vendors`. `table` finds the contracts
among those rows. `times` and `fields` then settle what only whole columns can, and `read` joins
them. All of these read single cells through `cells`.
"""

from calibration._readers.book import read_book
from calibration._readers.formats.files import file_content
from calibration._readers.read import read_quotes

__all__ = ["file_content", "read_book", "read_quotes"]
