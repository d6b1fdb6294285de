"""What every estimator shares, whether it finds microstates or Markov states."""
