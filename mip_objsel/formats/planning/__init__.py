"""Treatment planning systems' files, and the plans and doses that come with them."""
