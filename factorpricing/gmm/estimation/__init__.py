"""Moment functions, their covariance, and the search for the estimate."""
