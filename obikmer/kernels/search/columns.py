"""The columns of the rows in which a search adds up what it finds, and how it treats values.

Each k-mer has a target: the row that it adds to, which is its record's or its own.
"""

# The k-mers that the index could hold, those that it does hold, and then a column for each sample.
POSSIBLE, FOUND, FIRST_SAMPLE = 0, 1, 2
# What a hit does to a sample's column: adds one, adds its value, or raises it to its value.
POSITIONS, SUMS, GREATEST = 0, 1, 2
# With no column for samples: values decide whether a hit counts as found, or they are not read at all.
AGAINST, NO_VALUES = 3, 4
