"""The spot, the rate and the yields that pairs of puts and calls imply."""
