"""Reading the outputs of a study's runs."""
