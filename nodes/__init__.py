"""What one node of the graph computes. Private: nothing here is a stable interface."""
