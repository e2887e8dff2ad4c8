"""What runs leave for each other in a cache folder, and under which keys."""
