"""Dense data as 256 levels a column, whose products are exact and quick.

Start with `levels.py`. `products.py` holds the compiled products of bytes.
"""
