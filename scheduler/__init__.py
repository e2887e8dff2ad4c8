"""Where a graph runs: Dask tasks over chunks of points, and the rescue of points that lose digits. Private."""
