"""Files in, checked arrays out. Readers append what they leave out to a list of `warnings`."""
