"""Numbers in text files, as people and spreadsheets write them."""
