"""What inputs and indexes share when they are on a server: URLs, credentials, retries and clients."""
