"""Reading a study's observations: their values, errors and places."""
