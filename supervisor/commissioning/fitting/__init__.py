"""Maximum-likelihood fits of one pool at a time. No I/O."""
