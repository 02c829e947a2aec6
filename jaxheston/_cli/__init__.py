"""`jaxheston-price`, and the flags and output that `jaxheston-calibrate` shares."""
