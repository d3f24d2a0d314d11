"""Files to arrays and back, for the command line. Private."""
