"""One module for each format that MNE reads for us. `data.formats` chooses among them."""
