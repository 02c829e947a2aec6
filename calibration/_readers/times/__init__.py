"""When the quotes were taken, and when the contracts expire."""
