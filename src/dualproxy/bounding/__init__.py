"""Where the commands take their bounds from, and the certificates that prove them."""
