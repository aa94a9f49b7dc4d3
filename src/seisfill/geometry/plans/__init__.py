"""Which traces an output is to hold, for each kind of survey and of request."""
