"""`jaxheston-calibrate`: flags, progress and the printed report."""
