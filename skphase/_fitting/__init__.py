"""Maximum likelihood: starts, EM and quasi-Newton, on batches of parameters."""
