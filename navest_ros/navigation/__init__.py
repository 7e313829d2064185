"""The navigator: a motion model and any number of aids in one covariance."""
