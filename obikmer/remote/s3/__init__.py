"""S3 and its relatives, for inputs and indexes alike: settings, the client, and its quick way to read."""
