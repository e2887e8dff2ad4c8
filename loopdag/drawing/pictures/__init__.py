"""Scenes as pictures: marks on a sheet, which matplotlib or the interactive page draws."""
