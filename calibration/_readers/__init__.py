"""Turns the option chains that people download into `Quotes`.

`formats` makes rows of cells from a file, with the help of `vendors`. `table` finds the contracts
among those rows. `times` and `fields` then settle what only whole columns can, and `read` joins
them. `books` reads positions from the same rows. All of these read single cells
through `cells`.
"""

from calibration._readers.books.read import book_of, read_book
from calibration._readers.fields.ticker import is_on
from calibration._readers.formats.files import file_content
from calibration._readers.read import read_quotes
from calibration._readers.reading import Reading
from calibration._readers.times.settlement import SESSION_HOURS, hours_before_close

__all__ = [
    "SESSION_HOURS",
    "Reading",
    "book_of",
    "file_content",
    "hours_before_close",
    "is_on",
    "read_book",
    "read_quotes",
]
