"""S3 and its relatives, through botocore. docs/reference/servers.md says why not through s3fs."""
