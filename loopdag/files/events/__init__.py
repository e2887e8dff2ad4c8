"""Event files: their formats, the hard process of an event, and how its particles become the legs of a process."""
