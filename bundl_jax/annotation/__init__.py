"""Working with the people who label: their agreement, and what they should look at again."""
