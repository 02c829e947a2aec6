"""Single cells: numbers, dates and option symbols."""
