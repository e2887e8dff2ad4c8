"""x"""

evaluate_with_cache = None
