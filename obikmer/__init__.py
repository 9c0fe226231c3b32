"""An exact, partitioned k-mer index for metagenomes and genome collections."""
