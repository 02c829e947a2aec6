"""Files of positions. Each row is understood, left out with a note, or named as bad."""
