"""What a log seems to hold, and the options that read it so."""
