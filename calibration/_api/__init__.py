"""`calibrate` and `implied_market`: their keywords, and the steps from quotes to a fit."""
