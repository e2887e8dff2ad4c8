"""What a run returns, and what can be made of it. Private: `loopdag` has the public names."""
