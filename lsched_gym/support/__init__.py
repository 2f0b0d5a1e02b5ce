"""Small helpers that know nothing of radios or agents."""
