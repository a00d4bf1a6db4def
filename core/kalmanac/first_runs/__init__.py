"""Drawing, running and growing the first ensemble of a study that has a model and no runs."""
