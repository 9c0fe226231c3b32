"""Keep an index in a bucket up to date with a study, and print the distances between its samples.

    python workflows/bucket.py s3://BUCKET/index s3://BUCKET/batch-1 s3://BUCKET/batch-2 > distances.tsv

The first batch of reads makes the index and each later one is added to it, as it would be when it came
off the sequencer. The endpoint and credentials are the usual AWS settings, such as AWS_ENDPOINT_URL and
AWS_PROFILE. Nothing stays on this machine.
"""

import argparse
import logging

import obikmer


def main() -> None:
    parser = argparse.ArgumentParser(description="Build and grow an index in a bucket.")
    parser.add_argument("index", help="the URL of the new index")
    parser.add_argument("batches", nargs="+", help="folders or files of reads, as paths or URLs")
    parser.add_argument("--min-count", type=int, default=2)
    parser.add_argument("--report", help="an .html or .json file that follows the current step")
    options = parser.parse_args()
    logging.basicConfig(format="%(message)s")
    logging.getLogger("obikmer").setLevel(logging.INFO)

    watch: obikmer.ComputeOptions = {"progress": True, "report": options.report}
    first, *later = options.batches
    index = obikmer.build(first, options.index, min_count=options.min_count, **watch)
    for batch in later:
        index.add(batch, **watch)
    if index.n_layers > 1:
        index.compact(**watch)  # A query pays requests for each layer.

    # Anyone who may read the bucket can now do this, and fetches only what they use.
    print(obikmer.open(options.index).distance("bray-curtis").to_tsv(), end="")


if __name__ == "__main__":
    main()
