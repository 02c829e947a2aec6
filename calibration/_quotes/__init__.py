"""The quotes, which of them to fit, and how to price their rows."""
