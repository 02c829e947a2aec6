"""How the value of a book moves with the quotes, through the fit."""
